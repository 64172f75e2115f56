//! Measurements that keep a solve honest: the scale of its tolerance, why it cannot move, and
//! whether it is running away.

use crate::error::{Flow, ensure};
use crate::geometry::{Iterate, natural_size, steepest_line};
use crate::linalg::{Operator, Random, Side, Svd};
use crate::method::Goal;
use crate::objective::{
    LARGEST_SIZE, Problem, gradient_error, is_single_precision, slope_ratio, unbounded,
};

/// The squares of a gradient below this underflow.
const LEAST_SCALE: f64 = 1e-130;
/// A gradient below this share of its scale may be rounding itself, and then need not match f.
const MAYBE_ROUNDING: f64 = 1e-7;
/// A gradient is wrong if f shows less than this share of its slope,
const BORNE_OUT: f64 = 0.5;
/// where a flat f counts only if the promised change is above this share of it.
const VISIBLE_CHANGE: f64 = 1e-8;
/// So is one whose check finds this relative error.
const WRONG: f64 = 0.1;
/// A double that ends in this many zero bits is a round number in any precision.
const ROUND_BITS: u32 = 42;
/// An f that stands still with a large gradient, after a fall of this many times its first, is unbounded.
const ENDLESS_FALL: f64 = 1e9;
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

/// Why no step lowers f. An error, unless the cause is rounding or the edge of the domain.
pub fn explain_standstill(problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<&'static str> {
    const ROUNDING: &str = "rounding allows no further progress";
    const OBSTACLE: &str = "rounding, a kink or the edge of the domain allows no further progress";
    if problem.traits.is_callback() && is_single_precision(problem, &at.point)? {
        return Ok(
            "the gradient is only as accurate as single precision, which allows no further progress (compute it in doubles, or raise the tolerance)",
        );
    }
    if at.stationarity(goal.bound) <= MAYBE_ROUNDING * goal.gradient_scale {
        return Ok(ROUNDING);
    }
    if problem.found.met_minus_infinity {
        return Err(unbounded(at.value).into());
    }
    if !problem.traits.is_callback() {
        return Ok(ROUNDING);
    }

    let may_grow = at.rank() < goal.bound && problem.penalty.is_smooth() || at.rank() == 0;
    let Some(mut line) = steepest_line(problem, at, may_grow)? else {
        return Ok(ROUNDING);
    };
    let reach = if at.rank() > 0 {
        at.point.top() / line.length
    } else {
        (at.value.abs() / line.slope).max(1.0)
    };
    let (claimed, penalty) = (-line.slope, problem.penalty);
    // The differences are of the smooth part, since the nuclear norm has a kink where rank is lost.
    let Some((factors, side, direction)) = line.path() else {
        // No straight line passes through this point, so the gradient is tested beside it.
        let size = natural_size(problem, &at.point)?;
        let error = gradient_error(problem, &at.point, size, 0)?;
        ensure!(
            error < WRONG,
            BadGradient,
            "no step lowers f, and the gradient differs from its slope by a share of {error:.3}, so the gradient is wrong; test it with crfdr_check_gradient"
        );
        return Ok(OBSTACLE);
    };
    let pull = at.point.basis[side]
        .clone()
        .scaled_columns(|j| penalty.slope(at.point.sigma[j]));
    let claimed = claimed - pull.dot(&direction.resized(at.rank()));
    let ratio = problem.under(penalty.with_threshold(0.0), |problem| {
        slope_ratio(problem, (factors, side, direction), reach, claimed)
    });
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
        None => Ok(OBSTACLE),
    }
}

/// What the message of a converged solve adds. Only a value that fits a float calls for the test.
pub fn note_on_precision(problem: &mut Problem, at: &Iterate) -> Flow<&'static str> {
    let is_float =
        at.value == f64::from(at.value as f32) && at.value.to_bits().trailing_zeros() < ROUND_BITS;
    let is_single =
        is_float && problem.traits.is_callback() && is_single_precision(problem, &at.point)?;
    Ok(if is_single {
        ", though the gradient is only as accurate as single precision"
    } else {
        ""
    })
}

/// Notices an X that keeps growing, and then tests whether f has no minimum along its ray.
#[derive(Default)]
pub struct Divergence {
    /// The size of X at the latest test.
    tested_size: f64,
    /// The magnitude of f at the start or after its first fall, whichever is larger.
    first_value: Option<f64>,
}

impl Divergence {
    pub fn note_fall(&mut self, from: f64, to: f64) {
        if to < from {
            self.first_value.get_or_insert(from.abs().max(to.abs()));
        }
    }

    /// For a point that is not stationary, and that no step improves. An f that falls along a curve
    /// ends so, where rounding can no longer follow the curve.
    pub fn check_standstill(&self, at: &Iterate, goal: &Goal) -> Flow<()> {
        let has_plunged = self
            .first_value
            .is_some_and(|first| at.value < -ENDLESS_FALL * first);
        match has_plunged && !goal.trusts(at.stationarity(goal.bound)) {
            true => Err(unbounded(at.value).into()),
            false => Ok(()),
        }
    }

    pub fn check(&mut self, problem: &mut Problem, at: &Iterate) -> Flow<()> {
        let size = at.point.top();
        if size > LARGEST_SIZE {
            return Err(unbounded(at.value).into());
        }
        if self.tested_size == 0.0 {
            self.tested_size = size;
        }
        // The built-in losses are never negative.
        if size > RETEST_GROWTH * self.tested_size && problem.traits.is_callback() {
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
        match problem.value(&problem.factors(&point))? {
            Some(next) if value - next > STEADY_FALL * fall => (value, fall) = (next, value - next),
            None if problem.found.met_minus_infinity && fall > 0.0 => break,
            _ => return Ok(()),
        }
    }
    Err(unbounded(value).into())
}
