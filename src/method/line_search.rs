//! Backtracking, and the choice of its first step.

use super::contract::Candidate;
use crate::error::Flow;
use crate::geometry::{Iterate, SearchPath};
use crate::objective::{LARGEST_SIZE, Problem, unbounded};

/// An adapted first step stays within this factor of the one that the first search found.
const STEP_RANGE: f64 = 1e12;
/// An adapted first step is at most half this many times the last one.
const MAX_STRETCH: f64 = 8.0;
/// A step below this share of the first has no square.
const VANISHED: f64 = 1e-150;
/// Enough trials for leaps to cross the range of a double, and for bisection to close in.
const MAX_TRIALS: usize = 100;
/// A step is near the minimum if curvature takes back about half of its promise.
const NEAR_FROM: f64 = 0.4;
const NEAR_TO: f64 = 0.6;
/// A curvature is measurable if one part in this many of the step would show.
const MEASURABLE_PARTS: f64 = 4.0;
/// A smaller curvature gives no parabola worth following.
const LEAST_CURVATURE: f64 = 1e-6;
/// A value this many times the size of f is a wall, such as an exponential's,
const WALL: f64 = 1e6;
/// and a gain below this share of f may be lost among the rounding errors of a sum.
const SUM_ROUNDING: f64 = 1e-12;
/// A bracket whose ends are within this factor is closed, and so is one below the next number.
const CLOSED_BRACKET: f64 = 1.5;
const SHORTEST_STEP: f64 = 1e-290;
/// A trial keeps this share of the bracket's logarithmic width from either end.
const BRACKET_MARGIN: f64 = 0.1;
/// Without a bracket or a parabola the step leaps by a factor that is squared each time.
const FIRST_LEAP: f64 = 4.0;
const LONGEST_LEAP: f64 = 1e16;

/// The result of trying one step: the objective, and the decrease that its slope promised.
pub type Tried = Option<(f64, f64)>;

#[derive(Clone)]
pub struct LineSearch {
    /// The first step of every search, if the caller fixed it.
    fixed: Option<f64>,
    /// The paper's beta.
    factor: f64,
    /// The paper's c.
    sufficient_decrease: f64,
    /// The calibrated and the next first step, below full rank and at it, since those differ widely.
    adapted: [Option<(f64, f64)>; 2],
    /// Steps of this length or more ended where the gradient was refused.
    pub ceiling: f64,
}

impl LineSearch {
    /// `initial_step` = 0 adapts the first step.
    pub fn new(initial_step: f64, factor: f64, sufficient_decrease: f64) -> Self {
        Self {
            fixed: Some(initial_step).filter(|&step| step > 0.0),
            factor,
            sufficient_decrease,
            adapted: [None; 2],
            ceiling: f64::INFINITY,
        }
    }

    /// Forgets the adapted steps, and returns whether there were any.
    pub fn forget(&mut self) -> bool {
        std::mem::take(&mut self.adapted) != [None; 2]
    }

    pub fn needs_calibration(&self, full_rank: bool) -> bool {
        self.fixed.is_none() && self.adapted[usize::from(full_rank)].is_none()
    }

    /// Takes the scale of later first steps from the best step along `line`.
    pub fn calibrate(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        path: &mut SearchPath,
        full_rank: bool,
    ) -> Flow<()> {
        let best = best_step(problem, at, path, None)?;
        self.adapted[usize::from(full_rank)] = best.map(|(step, _)| (step, step));
        Ok(())
    }

    /// The while loop of Algorithm 3.1. `slope` and `length` describe the path at its start.
    /// Returns the step and the value, or `None` once rounding hides the step or its effect.
    pub fn backtrack(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        full_rank: bool,
        slope: f64,
        length: f64,
        mut trial: impl FnMut(&mut Problem, f64) -> Flow<Tried>,
    ) -> Flow<Option<(f64, f64)>> {
        let adapted = &mut self.adapted[usize::from(full_rank)];
        let Some(first) = self.fixed.or(adapted.map(|(_, next)| next)).filter(|_| slope > 0.0) else {
            return Ok(None);
        };
        let mut step = first.min(self.factor * self.ceiling);
        loop {
            let tried = trial(problem, step)?;
            if let Some((value, promised)) = tried
                && value <= at.value - self.sufficient_decrease * promised
                && value < at.value
            {
                if let Some((calibrated, next)) = adapted {
                    // The minimiser of the parabola through what was seen: a Barzilai-Borwein step.
                    let curvature = (promised - (at.value - value)).max(promised / MAX_STRETCH);
                    *next = (step * promised / (2.0 * curvature))
                        .max(*calibrated / STEP_RANGE)
                        .min(*calibrated * STEP_RANGE);
                }
                return Ok(Some((step, value)));
            }
            let promised = self.factor * tried.map_or(step * slope, |tried| tried.1);
            step *= self.factor;
            let vanished = step < VANISHED * first || !step.is_normal();
            if vanished || is_lost(at, promised, step * length) {
                return Ok(None);
            }
            problem.context.counts.backtracks.tick();
        }
    }

    /// Backtracks along a straight line, and takes the SVD of the point that passes.
    pub fn along(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        mut path: SearchPath,
        full_rank: bool,
    ) -> Flow<Option<Candidate>> {
        if self.needs_calibration(full_rank) {
            self.calibrate(problem, at, &mut path, full_rank)?;
        }
        let slope = path.slope;
        let found = self.backtrack(problem, at, full_rank, slope, path.length, |problem, step| {
            Ok(path.value(problem, step)?.map(|value| (value, step * slope)))
        })?;
        let Some((step, value)) = found else {
            return Ok(None);
        };
        let point = at.point.moved_to(path.point(problem.context, step)?);
        Ok(Some(Candidate { point, value, step }))
    }
}

/// Whether a move by `distance` that should lower f by `decrease` is lost in rounding.
fn is_lost(at: &Iterate, decrease: f64, distance: f64) -> bool {
    decrease <= f64::EPSILON * at.value.abs() || distance <= f64::EPSILON * at.point.top()
}

/// A step near the first minimum of the objective along `line`, and the value there, at any scale.
pub fn best_step(
    problem: &mut Problem,
    at: &Iterate,
    path: &mut SearchPath,
    guess: Option<f64>,
) -> Flow<Option<(f64, f64)>> {
    if path.slope <= 0.0 {
        return Ok(None);
    }
    // Far enough to bring f to zero, but no farther than X is large.
    let natural = [2.0 * at.value.abs() / path.slope, at.point.top() / path.length];
    let natural = natural.into_iter().filter(|step| step.is_normal()).reduce(f64::min);
    let mut step = guess.or(natural).unwrap_or(1.0);
    let mut short = 0.0;
    let mut long = f64::INFINITY;
    let mut leap = FIRST_LEAP;
    let (mut best, mut wall): (Option<(f64, f64)>, _) = (None, None);
    for trial in 0..MAX_TRIALS {
        let promised = step * path.slope;
        let value = path.value(problem, step)?;
        if let Some(value) = value.filter(|&value| value < best.map_or(at.value, |best| best.1)) {
            best = Some((step, value));
        }
        // The share of the promise that curvature took back: a half at the minimum of a parabola.
        let curvature = value.map_or(f64::INFINITY, |value| 1.0 - (at.value - value) / promised);
        let measurable = !is_lost(at, promised / MEASURABLE_PARTS, step * path.length / MEASURABLE_PARTS);
        if measurable && (NEAR_FROM..=NEAR_TO).contains(&curvature) {
            break;
        } else if value.is_some() && (curvature < NEAR_FROM || !measurable) {
            short = step;
        } else {
            long = step;
        }
        if trial == 0 && value.is_some_and(|value| value > WALL * at.value.abs()) {
            wall = Some(step);
        }
        if long < CLOSED_BRACKET * short || long < SHORTEST_STEP {
            // A wall's parabola has its minimum far too near, where rounding can pass for curvature.
            match wall.take().filter(|_| promised < SUM_ROUNDING * at.value.abs()) {
                Some(wall) => (short, long) = (long, wall),
                None => break,
            }
        }
        if short * path.length > LARGEST_SIZE {
            return best.map_or(Ok(None), |(_, value)| Err(unbounded(value).into()));
        }
        let parabola = Some(step / (2.0 * curvature)).filter(|_| measurable && curvature > LEAST_CURVATURE);
        let bracketed = short > 0.0 && long.is_finite();
        let margin = if bracketed { (long / short).powf(BRACKET_MARGIN) } else { 1.0 };
        step = match parabola.filter(|&next| next > short * margin && next < long / margin) {
            Some(next) => next,
            None if bracketed => short.sqrt() * long.sqrt(),
            None if short > 0.0 => step * leap,
            None => step / leap,
        };
        leap = (leap * leap).min(LONGEST_LEAP);
    }
    Ok(best)
}
