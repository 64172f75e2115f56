//! Finite differences of f, and their comparison with the gradient.

use std::ops::Range;

use super::parameter_curvature::{Purpose, Site};
use super::parameters::Parameters;
use super::problem::Problem;
use crate::error::Flow;
use crate::linalg::{Pair, Random, Side, Svd, Tall, norm};
use crate::runtime::Buffer;

/// Each step of a series is this many times the next, for so many steps.
const STEP_RATIO: f64 = 4.0;
const STEPS: i32 = 26;

/// The parameters are moved by this share of their lengths, and outside the domain by so many further powers of it.
const SHAKE: f64 = 0.1;
const SHAKES: usize = 12;
/// A gradient agrees with f up to this relative difference.
pub const AGREEMENT: f64 = 1e-5;

/// f on both sides of a point.
#[derive(Clone, Copy)]
pub struct Difference {
    pub step: f64,
    pub ahead: f64,
    pub behind: f64,
}

impl Difference {
    pub fn slope(&self) -> f64 {
        (self.ahead - self.behind) / (2.0 * self.step)
    }
}

/// A direction in which f is examined.
#[derive(Clone, Copy)]
pub enum Line<'a> {
    /// Of norm 1, for the factor on this side.
    Factor(Side, &'a Tall),
    /// About as long as the parameters have to move for f to change markedly.
    Parameters(&'a [f64]),
}

/// Factors at which f is examined, with its value and gradient there.
pub struct Probe {
    pub x: Pair,
    pub parameters: Parameters,
    pub parameter_gradient: Buffer<f64>,
    pub value: f64,
    /// With respect to each free factor.
    pub gradient: Pair,
    /// How far each factor has to move for f to change markedly.
    pub lengths: Pair<f64>,
}

fn unit(block: Tall) -> Tall {
    let largest = block.largest().max(1e-300);
    let block = block.scaled(1.0 / largest);
    let norm = block.squares().sqrt();
    block.scaled(if norm > 0.0 { 1.0 / norm } else { 0.0 })
}

impl Probe {
    /// At factors of a point of this `size`. `None` outside the domain.
    pub fn at(problem: &mut Problem, mut x: Pair, parameters: &Parameters, size: f64) -> Flow<Option<Self>> {
        if !problem.make_feasible(&mut x) {
            return Ok(None);
        }
        let mut products = Pair::zeros(problem.shape, x.columns());
        let Some([value, _]) = problem.evaluate(&x, parameters, &mut products, None)? else {
            return Ok(None);
        };
        // A move of Y moves both factors.
        let gradient = products.scaled(2.0 / problem.traits.structure.sides().len() as f64);
        Ok(Some(Self {
            x,
            parameters: parameters.clone(),
            parameter_gradient: problem.parameter_gradient().into(),
            value,
            gradient,
            lengths: Self::lengths(problem, size),
        }))
    }

    fn lengths(problem: &Problem, size: f64) -> Pair<f64> {
        match problem.is_psd() {
            true => Pair::from_fn(|_| size.sqrt()),
            false => Pair::new(size, 1.0),
        }
    }

    /// At a random point near `point`: at a solution the gradient is mere rounding, and at zero many
    /// mistakes vanish. `None` if the domain has no such point.
    pub fn near(
        problem: &mut Problem,
        point: &Svd,
        parameters: &Parameters,
        size: f64,
        random: &mut Random,
    ) -> Flow<Option<Self>> {
        let structure = problem.traits.structure;
        let rank = point.rank().max(1);
        let centre = problem.factors(point).map(|factor| factor.resized(rank));
        let noise = problem.shape.map(|rows| unit(random.block_of(structure.scalar(), rows, rank)));
        let lengths = Self::lengths(problem, size);
        for distance in (0..20).map(|level| 0.5 / STEP_RATIO.powi(level)) {
            let mut x = centre.clone();
            for side in Side::BOTH {
                x[side].add(distance * lengths[side], &noise[side]);
            }
            if let Some(probe) = Self::at(problem, x, parameters, size)? {
                return Ok(Some(probe));
            }
        }
        Ok(None)
    }

    /// The direction of norm 1 in which the factor on `side` raises f fastest, if the gradient is right.
    pub fn steepest(&self, side: Side) -> Tall {
        unit(self.gradient[side].clone())
    }

    /// A random direction of norm 1 for that factor.
    pub fn aside(&self, side: Side, random: &mut Random) -> Tall {
        let like = &self.gradient[side];
        unit(random.block_of(like.scalar(), like.rows(), like.columns()))
    }

    /// The slope along `line`, as the gradient has it.
    pub fn claimed(&self, line: Line) -> f64 {
        match line {
            Line::Factor(side, direction) => self.gradient[side].dot(direction),
            Line::Parameters(direction) => direction.iter().zip(&*self.parameter_gradient).map(|(a, b)| a * b).sum(),
        }
    }

    /// f at `step` along `line`. `None` outside the domain or the bounds.
    fn value_along(&self, problem: &mut Problem, line: Line, step: f64) -> Flow<Option<f64>> {
        match (line, problem.parameters) {
            (Line::Factor(side, direction), _) => {
                let mut moved = self.x.clone();
                moved[side].add(step, direction);
                problem.traits.structure.tie(&mut moved);
                problem.value(&moved, &self.parameters)
            }
            (Line::Parameters(direction), set) => {
                let is_straight =
                    |moved: &Parameters| (0..moved.len()).all(|i| moved[i] == self.parameters[i] + step * direction[i]);
                let moved =
                    set.and_then(|set| set.moved(&self.parameters, |i| step * direction[i])).filter(is_straight);
                moved.map_or(Ok(None), |moved| problem.value(&self.x, &moved))
            }
        }
    }

    /// Differences along `line` at shrinking steps, of which the first is this `share` of its
    /// length. `enough` sees those so far, and ends the series.
    pub fn differences(
        &self,
        problem: &mut Problem,
        line: Line,
        share: f64,
        enough: impl Fn(&[Difference]) -> bool,
    ) -> Flow<Vec<Difference>> {
        let length = match line {
            Line::Factor(side, _) => self.lengths[side],
            Line::Parameters(_) => 1.0,
        };
        let mut differences = Vec::new();
        for step in (0..STEPS).map(|level| share * length / STEP_RATIO.powi(level)) {
            if let (Some(ahead), Some(behind)) =
                (self.value_along(problem, line, step)?, self.value_along(problem, line, -step)?)
            {
                differences.push(Difference { step, ahead, behind });
            }
            if enough(&differences) {
                break;
            }
        }
        Ok(differences)
    }

    /// The relative difference between the gradient and finite differences along `line`. A random
    /// direction can be nearly flat by chance, so a `typical` slope is the floor. `None` if the domain leaves no room.
    fn error_along(&self, problem: &mut Problem, line: Line, share: f64, typical: f64) -> Flow<Option<f64>> {
        let claimed = self.claimed(line);
        let gap = |difference: &Difference| {
            let slope = difference.slope();
            (slope - claimed).abs() / slope.abs().max(claimed.abs()).max(typical).max(1e-300)
        };
        let best =
            |all: &[Difference]| all.windows(2).map(|two| gap(&two[0]).max(gap(&two[1]))).fold(f64::NAN, f64::min);
        let differences = self.differences(problem, line, share, |all| best(all) < 1e-9)?;
        Ok((differences.len() >= 2).then(|| best(&differences)))
    }

    /// The same probe with the parameters moved at random, and off their bounds. With the length of
    /// that move for each. `None` if the domain has no room for it.
    pub fn with_shaken_parameters(
        &self,
        problem: &mut Problem,
        random: &mut Random,
    ) -> Flow<Option<(Self, Buffer<f64>)>> {
        let Some(set) = problem.parameters else { return Ok(None) };
        let Self { x, parameters, parameter_gradient: gradient, value, .. } = self;
        let measured = problem.with_measured_metric(
            &Site { x, parameters, gradient, value: *value, fall: value.abs() },
            Purpose::Verdict,
        )?;
        let Some(metric) = &measured.metric else { return Ok(None) };
        let share = value.abs().max(metric.energy(parameters)).max(f64::MIN_POSITIVE) / parameters.len() as f64;
        let natural = metric.diagonal.iter().zip(&*set.bounds);
        let mut lengths =
            Buffer::collect(natural.map(|(curvature, [lower, upper])| (share / curvature).sqrt().min(upper - lower)));
        let mut draws = Buffer::zeros(lengths.len());
        draws.fill_with(|| 0.5 * random.draw());
        for _ in 0..SHAKES {
            lengths.iter_mut().for_each(|length| *length *= SHAKE);
            let change = |i: usize| {
                let [lower, upper] = set.bounds[i];
                (parameters[i] + draws[i] * lengths[i]).max(lower + lengths[i]).min(upper - lengths[i]) - parameters[i]
            };
            if let Some(moved) = set.moved(parameters, change)
                && let Some(probe) = Self::at(problem, x.clone(), &moved, 1.0)?
            {
                return Ok(Some((probe, lengths)));
            }
        }
        Ok(None)
    }
}

/// The largest relative difference between the gradient and finite differences, along itself and
/// along a random direction in each factor. `None` if the domain leaves no room for them.
pub fn gradient_error(problem: &mut Problem, probe: &Probe, random: &mut Random) -> Flow<Option<f64>> {
    let mut worst = 0f64;
    for &side in problem.traits.structure.sides() {
        let gradient = &probe.gradient[side];
        let steepest = probe.steepest(side);

        let typical = gradient.dot(&steepest) / ((gradient.rows() * gradient.columns()) as f64).sqrt();
        for direction in [steepest, probe.aside(side, random)] {
            let Some(error) = probe.error_along(problem, Line::Factor(side, &direction), 16.0, typical)? else {
                return Ok(None);
            };
            worst = worst.max(error);
        }
    }
    Ok(Some(worst))
}

/// The same for the parameters, with one whose gradient is wrong if any is: that which halving finds.
pub fn parameter_error(problem: &mut Problem, near: &Probe, random: &mut Random) -> Flow<Option<(f64, usize)>> {
    let Some((probe, mut moves)) = near.with_shaken_parameters(problem, random)? else { return Ok(None) };
    moves.iter_mut().for_each(|length| *length *= random.draw().signum() * (0.75 + 0.1 * random.draw()));
    let mut error_within = |range: &Range<usize>| {
        let direction =
            Buffer::collect(moves.iter().enumerate().map(|(i, &moved)| if range.contains(&i) { moved } else { 0.0 }));
        let typical = norm(direction.iter().zip(&*probe.parameter_gradient).map(|(moved, slope)| moved * slope));
        probe.error_along(problem, Line::Parameters(&direction), 1.0, typical)
    };
    let mut range = 0..moves.len();
    let Some(error) = error_within(&range)? else { return Ok(None) };
    while error > AGREEMENT && range.len() > 1 {
        let middle = range.start.midpoint(range.end);
        let halves = [range.start..middle, middle..range.end];
        let is_second = error_within(&halves[1])? > error_within(&halves[0])?;
        range = halves[usize::from(is_second)].clone();
    }
    Ok(Some((error, range.start)))
}
