//! The prior: a penalty on weak directions that allows recovery from few samples.
//!
//! It treats the entries of each column of a factor as normal with their own mean square, and the
//! residual as noise. So it spares strong directions, holds weak ones back from fitting a few
//! samples, and vanishes with the square of the residual.

use crate::objective::Problem;

/// The strength at the start. At 1 it removes just the directions that the noise in the gradient
/// could explain; it is higher since a fitted residual understates that noise.
pub const FULL: f64 = 2.0;
/// It never pulls on a direction harder than this share of the direction's own curvature.
const CAP: f64 = 0.5;
/// At full rank it weakens while the tangent norm is below this share of its pull.
const BALANCE: f64 = 0.3;
/// A strength below this no longer shapes the answer.
const FAINT: f64 = 0.01;
/// With this share of the entries seen, there is nothing to guess.
const ALL_SEEN: f64 = 0.99;

pub fn sees_all(problem: &Problem) -> bool {
    problem.found.density >= ALL_SEEN
}

/// Whether the steps have a prior. A nuclear penalty is one already.
pub fn applies(problem: &Problem) -> bool {
    problem.penalty.is_smooth() && !sees_all(problem) && problem.traits.is_general()
}

/// The penalty at strength 1 on a term of this `norm`, where the gradient has these `squares`.
pub fn penalty(problem: &Problem, curvature: f64, squares: f64, norm: f64) -> f64 {
    let level = squares / (curvature * problem.shape.area().sqrt());
    (level / norm).min(CAP * curvature * norm)
}

/// The next strength at full rank. Where the residual will not vanish, the prior has to go of its
/// own accord.
pub fn relaxed(strength: f64, tangent: f64, pull: f64) -> f64 {
    if tangent < BALANCE * pull { weakened(strength, 2.0) } else { strength }
}

/// The strength divided by `factor`, or none once it is faint.
pub fn weakened(strength: f64, factor: f64) -> f64 {
    if strength > FAINT { strength / factor } else { 0.0 }
}
