//! The parameters' half of the safeguard: a scaled projected gradient step at a fixed X.

use super::contract::Step;
use super::goal::Goal;
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::objective::Problem;

/// The share of its promised decrease that a step must deliver, and what a rejected one is multiplied by.
const SUFFICIENT_DECREASE: f64 = 1e-4;
const BACKTRACK_FACTOR: f64 = 0.25;

/// `None` if there are no parameters, or no step in them improves on `at`.
pub fn parameter_step(problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
    let Some((set, slopes)) = problem.parameters.zip(at.parameter_state().slopes(problem)) else {
        return Ok(None);
    };
    // The whole Newton step may lead out of the box at once. That of each parameter alone always descends within it.
    let own_steps = |i: usize| -slopes.gradient[i] / slopes.metric.diagonal[i];
    let x = problem.factors(&at.point);
    let mut length = 1.0f64;
    while length.is_normal() {
        if let Some(moved) = set.moved(&at.point.parameters, |i| length * own_steps(i)) {
            let promised: f64 = (0..moved.len()).map(|i| slopes.gradient[i] * (slopes.values[i] - moved[i])).sum();
            if promised <= f64::EPSILON * at.value.abs() {
                break;
            }
            if problem.value(&x, &moved)?.is_some_and(|value| at.value - value >= SUFFICIENT_DECREASE * promised)
                && let Some(next) = Iterate::at(problem, at.point.with_parameters(moved))?
                && goal.improves(at, &next)
            {
                return Ok(Some(Step { iterate: next, length }));
            }
        }
        problem.context.counts.backtracks.tick();
        length *= BACKTRACK_FACTOR;
    }
    Ok(None)
}
