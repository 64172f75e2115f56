//! Measurements that keep a solve honest: the scale of its tolerance, why it cannot move, and
//! whether it is running away.

use crate::error::{Flow, ensure};
use crate::geometry::{Iterate, Line, Normal};
use crate::linalg::{Operator, Random, Side, Svd, sketch};
use crate::method::{Goal, Selection};
use crate::objective::{Form, LARGEST_SIZE, Problem, slope_ratio, unbounded};

/// The squares of a gradient below this underflow.
const LEAST_SCALE: f64 = 1e-130;
/// A constant in f distorts f over its gradient as a measure of size. Within this range that ratio
/// is therefore capped at the next number, and only extreme units are believed.
const ORDINARY_SIZES: std::ops::Range<f64> = 1e-4..1e20;
const ORDINARY_CAP: f64 = 1e3;
/// A gradient below this share of its scale may be rounding itself, and then need not match f.
const MAYBE_ROUNDING: f64 = 1e-7;
/// A gradient is wrong if f shows less than this share of its slope,
const BORNE_OUT: f64 = 0.5;
/// where a flat f counts only if the promised change is above this share of it.
const VISIBLE_CHANGE: f64 = 1e-8;
/// A point nearby is this share of the factors away: near enough to stay in the domain.
const NUDGE: f64 = 1e-3;
/// The ray is tested again each time that X has grown by this factor.
const RETEST_GROWTH: f64 = 30.0;
/// Each stride along the ray multiplies X by this, and must bring the next share of the last fall.
const STRIDE: f64 = 1e3;
const STEADY_FALL: f64 = 0.9;

/// The norm of the gradient at X = 0, which no start changes. Where that is zero or undefined, it
/// is the larger of the norms at the start and at half or twice the start.
pub fn gradient_scale(problem: &mut Problem, start: &Iterate) -> Flow<f64> {
    let mut norm_at = |point: Svd| {
        Ok(Iterate::at(problem, point)?
            .map(|at| at.gradient_norm)
            .filter(|&norm| norm > 0.0))
    };
    let mut scale = start.gradient_norm;
    if start.rank() > 0 {
        let mut other: Flow<Option<f64>> = norm_at(start.point.truncated(0));
        for factor in [0.5, 2.0] {
            if matches!(other, Ok(None)) {
                other = norm_at(multiple(&start.point, factor, usize::MAX))
                    .map(|norm| norm.map(|norm| norm.max(scale)));
            }
        }
        scale = other?.unwrap_or(scale);
    }
    if scale < LEAST_SCALE {
        // Squares this small underflow, and a gradient that is not zero would pass for zero.
        let probe = Random::new(0).block(problem.shape.right, 1);
        let largest = start
            .gradient(problem)?
            .apply(Side::Left, &probe)?
            .largest();
        ensure!(
            largest == 0.0,
            Numerical,
            "the gradient is about {largest:.0e}, too small to square; rescale the problem"
        );
    }
    Ok(scale)
}

/// `point` with its first `count` singular values multiplied by `factor`.
fn multiple(point: &Svd, factor: f64, count: usize) -> Svd {
    let mut scaled = point.clone();
    scaled
        .sigma
        .iter_mut()
        .take(count)
        .for_each(|sigma| *sigma *= factor);
    scaled
}

/// A distance over which f changes markedly near `point`.
pub fn natural_size(problem: &mut Problem, point: &Svd) -> Flow<f64> {
    if point.rank() > 0 {
        return Ok(point.top());
    }
    let ratio = Iterate::at(problem, point.clone())?.map(|at| at.value.abs() / at.gradient_norm);
    Ok(match ratio.filter(|ratio| ratio.is_normal()) {
        Some(ratio) if ORDINARY_SIZES.contains(&ratio) => ratio.min(ORDINARY_CAP),
        ratio => ratio.unwrap_or(1.0),
    })
}

/// The share of the entries that f depends on, for a callback that does not say. Judged by a few
/// lines: an entry does not count if its slope is zero both at `start` and at a point nearby.
pub fn hidden_density(problem: &mut Problem, start: &Iterate) -> Flow<Option<f64>> {
    if !matches!(problem.form, Form::DenseCallback | Form::FactoredCallback) || problem.is_shared()
    {
        return Ok(None);
    }
    let every = Selection::few(problem.shape, false).every;
    let zeros = |problem: &mut Problem, at: &Iterate| {
        let mut counts = [0f64; 2];
        at.gradient(problem)?
            .summands(&at.point.factors(), every, &mut |summand| {
                counts[usize::from(summand.slope != 0.0)] += 1.0;
            })?;
        Flow::Ok(counts[0] / (counts[0] + counts[1]))
    };
    let at_start = zeros(problem, start)?;
    if at_start == 0.0 || at_start == 1.0 {
        return Ok(None);
    }
    let (size, mut random) = (natural_size(problem, &start.point)?, Random::new(0));
    let mut factors = start
        .point
        .factors()
        .map(|factor| factor.resized(start.rank().max(1)));
    for (side, size) in [(Side::Left, size), (Side::Right, 1.0)] {
        let nudge = random.block(problem.shape[side], factors.columns());
        factors[side].add(NUDGE * size / nudge.squares().sqrt(), &nudge);
    }
    let Some(nearby) = Iterate::at(problem, Svd::of_product(problem.context, &factors)?)? else {
        return Ok(None);
    };
    Ok(Some(1.0 - at_start.min(zeros(problem, &nearby)?)))
}

/// Why no step lowers f. An error, unless the cause is rounding or the edge of the domain.
pub fn explain_standstill(problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<&'static str> {
    const ROUNDING: &str = "rounding allows no further progress";
    if at.stationarity(goal.bound) <= MAYBE_ROUNDING * goal.gradient_scale {
        return Ok(ROUNDING);
    }
    if problem.met_minus_infinity {
        return Err(unbounded(at.value).into());
    }
    if !problem.form.is_callback() {
        return Ok(ROUNDING);
    }
    let mut lines = vec![Line::restricted(at)];
    if at.rank() < goal.bound && problem.penalties.nuclear == 0.0 || at.rank() == 0 {
        let top = sketch(
            problem.context,
            &mut Normal::new(problem, at)?,
            &mut Random::new(0),
            1,
            2,
        )?;
        lines.push(Line::still(at).plus(&top, top.squares()));
    }
    let Some(mut line) = lines
        .into_iter()
        .max_by(|a, b| a.slope.total_cmp(&b.slope))
        .filter(|line| line.slope > 0.0)
    else {
        return Ok(ROUNDING);
    };
    let reach = if at.rank() > 0 {
        at.point.top() / line.length
    } else {
        (at.value.abs() / line.slope).max(1.0)
    };
    let (claimed, nuclear) = (-line.slope, std::mem::take(&mut problem.penalties.nuclear));
    // The differences are of the smooth part, since the nuclear norm has a kink where rank is lost.
    let (factors, side, direction) = line.path();
    let of_nuclear: f64 = if at.rank() > 0 {
        nuclear * at.point.basis[side].dot(&direction.resized(at.rank()))
    } else {
        0.0
    };
    let ratio = slope_ratio(
        problem,
        (factors, side, direction),
        reach,
        claimed - of_nuclear,
    );
    problem.penalties.nuclear = nuclear;
    match ratio? {
        Some(ratio) => {
            let visible = ratio != 0.0 || reach * line.slope > VISIBLE_CHANGE * at.value.abs();
            ensure!(
                ratio > BORNE_OUT || !visible,
                BadGradient,
                "no step lowers f: its slope along the gradient is {ratio:.3} times what the gradient says, so the gradient is wrong; test it with crfdr_check_gradient"
            );
            Ok(ROUNDING)
        }
        None => Ok("rounding, a kink or the edge of the domain allows no further progress"),
    }
}

/// Notices an X that keeps growing, and then tests whether f has no minimum along its ray.
#[derive(Default)]
pub struct Divergence {
    /// The size of X at the latest test.
    tested_size: f64,
}

impl Divergence {
    pub fn check(&mut self, problem: &mut Problem, at: &Iterate) -> Flow<()> {
        let size = at.point.top();
        if size > LARGEST_SIZE {
            return Err(unbounded(at.value).into());
        }
        if self.tested_size == 0.0 {
            self.tested_size = size;
        }
        // The built-in losses are never negative.
        if size > RETEST_GROWTH * self.tested_size && problem.form.is_callback() {
            self.tested_size = size;
            for count in [1, usize::MAX] {
                follow_ray(problem, at, count)?;
            }
        }
        Ok(())
    }
}

/// An error if f falls by no less each time that the first `count` singular values grow a
/// thousandfold, until they near the end of the doubles.
fn follow_ray(problem: &mut Problem, at: &Iterate, count: usize) -> Flow<()> {
    let (mut point, mut value, mut fall) = (at.point.clone(), at.value, 0.0);
    while point.top() < LARGEST_SIZE {
        point = multiple(&point, STRIDE, count);
        match problem.value(&point.factors())? {
            Some(next) if value - next > STEADY_FALL * fall => (value, fall) = (next, value - next),
            None if problem.met_minus_infinity && fall > 0.0 => break,
            _ => return Ok(()),
        }
    }
    Err(unbounded(value).into())
}
