//! The parameters' share of the vectors of L-BFGS, which moves them together with the factors.
//!
//! Its first guess at their inverse Hessian is a multiple of the measured one. A parameter that is pressed
//! against a bound goes straight there, and the others are cut off before theirs: Bertsekas's two-metric projection.

use super::factor_iterate::FactorIterate;
use crate::linalg::TILE_ROWS;
use crate::objective::{Parameters, Problem};
use crate::runtime::Buffer;

/// Beside a new X, the multiple of the Newton step begins at this, and after a new metric at the next.
/// Whole steps would fit the parameters to the errors of X, and can lead them into a local minimum.
const FIRST_SCALE: f64 = 0.1;
const RENEWED_SCALE: f64 = 0.5;
/// A step covers at most this share of the way to a bound that is not near. f often has a wall before it.
const BOUND_SHARE: f64 = 0.6;
/// The multiple of the Newton step stays within these.
const LEAST_SCALE: f64 = 1e-6;
const MOST_SCALE: f64 = 1e3;

/// A step toward a bound is this many times the way, so that rounding leaves no gap.
const PAST_BOUND: f64 = 1.0 + 1e-9;

/// Without parameters, all of it is empty. The vectors are in `units`, and padded for the memory.
#[derive(Default)]
pub struct ParameterSteps {
    /// They make a step in the parameters about as long as one in the factors that gains as much.
    units: Buffer<f64>,
    /// The share of the gradient that the steps work with, which is a half for Y Y'.
    weight: f64,
    /// That of the parameters that no bound holds.
    pub gradient: Buffer<f64>,
    pub direction: Buffer<f64>,
    pub solved: Buffer<f64>,
    /// In the gradient, over the latest step.
    pub change: Buffer<f64>,
    /// The multiple of the Newton step that the recursion starts from.
    pub scale: f64,
}

impl ParameterSteps {
    /// At `at`, where the factors' steps have this `scale`.
    pub fn new(problem: &Problem, at: &FactorIterate, scale: f64) -> Self {
        let state = at.parameter_state();
        let Some(slopes) = state.slopes(problem) else { return Self::default() };
        let like_factors = Some((state.size / scale).sqrt()).filter(|ratio| ratio.is_normal()).unwrap_or(1.0);
        let zeros = Buffer::zeros(slopes.values.len().next_multiple_of(TILE_ROWS));
        let mut steps = Self {
            units: Buffer::collect(slopes.metric.diagonal.iter().map(|curvature| like_factors / curvature.sqrt())),
            weight: problem.traits.structure.sides().len() as f64 / 2.0,
            gradient: zeros.clone(),
            direction: zeros.clone(),
            solved: zeros.clone(),
            change: zeros,
            scale: if at.rank() > 0 { FIRST_SCALE } else { 1.0 },
        };
        steps.read_gradient(problem, at);
        steps
    }

    /// After the metric at `at` has been measured again.
    pub fn renew(&mut self, problem: &Problem, at: &FactorIterate) {
        self.scale = if at.rank() > 0 { RENEWED_SCALE } else { 1.0 };
        self.read_gradient(problem, at);
    }

    fn read_gradient(&mut self, problem: &Problem, at: &FactorIterate) {
        let Some(slopes) = at.parameter_state().slopes(problem) else { return };
        for (i, (to, unit)) in self.gradient.iter_mut().zip(&*self.units).enumerate() {
            *to = slopes.way_to_bound(i).map_or(self.weight * unit * slopes.gradient[i], |_| 0.0);
        }
    }

    /// Writes `factor` times the Newton step for `vector` to `solved`.
    fn newton(&mut self, problem: &Problem, at: &FactorIterate, vector: fn(&Self) -> &[f64], factor: f64) {
        let Some(slopes) = at.parameter_state().slopes(problem) else { return };
        let mut solved = std::mem::take(&mut self.solved);
        solved.iter_mut().zip(vector(self).iter().zip(&*self.units)).for_each(|(to, (x, unit))| *to = x / unit);
        slopes.metric.solve(|i| slopes.way_to_bound(i).is_none(), &mut solved);
        solved.iter_mut().zip(&*self.units).for_each(|(x, unit)| *x *= factor / (self.weight * unit));
        self.solved = solved;
    }

    /// The first guess for what is in `direction`, over the `scale` that the memory will multiply it by.
    pub fn solve(&mut self, problem: &Problem, at: &FactorIterate, scale: f64) {
        self.newton(problem, at, |steps| &steps.direction, self.scale / scale);
    }

    /// The inner product of the latest change with its Newton step.
    pub fn energy(&mut self, problem: &Problem, at: &FactorIterate) -> f64 {
        self.newton(problem, at, |steps| &steps.change, 1.0);
        dot(&self.change, &self.solved)
    }

    pub fn rescale(&mut self, factor: f64) {
        self.scale = (self.scale * factor).clamp(LEAST_SCALE, MOST_SCALE);
    }

    /// Makes the direction one that does not leave the box at once.
    pub fn respect_bounds(&mut self, problem: &Problem, at: &FactorIterate) {
        let Some(slopes) = at.parameter_state().slopes(problem) else { return };
        for (i, (step, unit)) in self.direction.iter_mut().zip(&*self.units).enumerate() {
            let is_blocked = slopes.values[i] == slopes.bounds[i][usize::from(*step > 0.0)];
            *step = slopes.way_to_bound(i).map_or(if is_blocked { 0.0 } else { *step }, |way| way / unit * PAST_BOUND);
        }
    }

    /// The parameters of `from`, at this `step` along the direction. `None` beyond the range of a double.
    pub fn moved(&self, problem: &Problem, from: &FactorIterate, step: f64) -> Option<Parameters> {
        let Some((set, slopes)) = problem.parameters.zip(from.parameter_state().slopes(problem)) else {
            return Some(Parameters::NONE);
        };

        set.moved(&from.parameters, |i| {
            let wanted = step * self.direction[i] * self.units[i];
            let [down, up] = slopes.bounds[i].map(|bound| BOUND_SHARE * (bound - slopes.values[i]));
            if slopes.way_to_bound(i).is_some() { wanted } else { wanted.clamp(down, up) }
        })
    }

    /// The derivative of f along the direction, where its gradient is that of `at`.
    pub fn slope_at(&self, at: &FactorIterate) -> f64 {
        let terms = at.parameter_gradient.iter().zip(&*self.units).zip(&*self.direction);
        terms.fold(0.0, |sum, ((slope, unit), step)| sum + slope * unit * step)
    }

    /// Takes in a `step`, as far as the bounds have let it go. Returns the change in the slope along it.
    pub fn arrive(&mut self, problem: &Problem, from: &FactorIterate, to: &FactorIterate, step: f64) -> f64 {
        for (i, unit) in self.units.iter().enumerate() {
            let moved = to.parameters[i] - from.parameters[i];
            let change = to.parameter_gradient[i] - from.parameter_gradient[i];
            self.direction[i] = moved / (step * unit);
            self.change[i] = if moved == 0.0 { 0.0 } else { self.weight * unit * change };
        }
        self.read_gradient(problem, to);
        self.slope_at(to) - self.slope_at(from)
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}
