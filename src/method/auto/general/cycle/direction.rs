//! The quasi-Newton direction of a cycle, from whichever first guess it has.

use super::{Curvature, GeneralCycle, Guide};
use crate::error::Flow;
use crate::method::auto::general::factor_iterate::tangent_norm;
use crate::method::auto::general::memory::{Vector, VectorMut};
use crate::method::auto::general::metric::{GramSolve, Grams, callers_solve};
use crate::method::auto::steps::plan::CycleEnd;
use crate::objective::Problem;

/// The damping of the Gram matrices, over the length of a gradient step.
const DAMPING: f64 = 0.4;
/// Beside parameters, a step shows a scale to be off by at most this factor.
const MOST_REFIT: f64 = 10.0;

impl GeneralCycle {
    /// Finds the quasi-Newton step, or says why there is none.
    pub(super) fn find_direction(&mut self, problem: &mut Problem) -> Flow<Option<CycleEnd>> {
        let pool = &problem.context.pool;
        let gradient = Vector { factors: &self.now.gradient, parameters: &self.parameters.gradient };
        self.memory.first_loop(
            pool,
            gradient,
            VectorMut { factors: &mut self.direction, parameters: &mut self.parameters.direction },
        );
        let curvature = self.curvature.take();
        let energy = match self.solve_for_factors(problem, curvature.is_some())? {
            Ok(energy) => energy,
            Err(ending) => return Ok(Some(ending)),
        };
        if let Some(curvature) = curvature {
            self.fit_scales(problem, curvature, energy);
        }
        self.parameters.solve(problem, &self.now, self.scale);
        let solved = Vector { factors: &self.solved, parameters: &self.parameters.solved };
        self.memory.second_loop(
            pool,
            self.scale,
            solved,
            VectorMut { factors: &mut self.direction, parameters: &mut self.parameters.direction },
        );
        self.parameters.respect_bounds(problem, &self.now);
        Ok(None)
    }

    /// Applies the first guess to the factors of the direction. If its scale is to be fitted, and
    /// the guess `has_change` for that, returns the inner product of the latest change with its own solution.
    fn solve_for_factors(&mut self, problem: &mut Problem, has_change: bool) -> Flow<Result<Option<f64>, CycleEnd>> {
        let pool = &problem.context.pool;
        let z = self.now.z();
        let change = has_change.then_some(&self.trial.gradient);
        if z.columns() == 0 {
            return Ok(Ok(None));
        }
        if self.is_callers() {
            return Ok(callers_solve(problem, z, &self.direction, &mut self.solved)?
                .map(|()| None)
                .map_err(CycleEnd::Flawed));
        }
        if let Guide::Slack(guide) = &mut self.guide {
            let energy = change.map(|change| {
                guide.solve(problem, &z.left, &change.left, &mut self.solved.left);
                change.left.dot(&self.solved.left)
            });
            guide.solve(problem, &z.left, &self.direction.left, &mut self.solved.left);
            return Ok(Ok(energy));
        }
        let Some(grams) = Grams::of(pool, problem.traits.structure, z) else { return Ok(Err(CycleEnd::Stuck)) };
        let tangent = match self.known.metric.is_learned() {
            true => tangent_norm(self.sides, |side| self.now.gradient[side].column_norms(), &grams.norms),
            false => self.now.matrix_tangent,
        };
        let solve = GramSolve::new(
            pool,
            z,
            &self.known.metric,
            grams,
            DAMPING * self.scale * tangent,
            &self.evenness,
            self.scale * self.ridge,
        );
        let energy = change.map(|change| solve.energy(pool, change, &mut self.solved, &mut self.scratch));
        solve.apply(pool, &self.direction, &mut self.solved, &mut self.scratch);
        Ok(Ok(energy))
    }

    /// Fits the multiples of the two first guesses to the latest step, whose change has this `energy` in that of the factors.
    fn fit_scales(&mut self, problem: &Problem, curvature: Curvature, energy: Option<f64>) {
        if !problem.has_parameters() {
            self.scale = energy.map_or(self.scale, |energy| curvature.whole / energy);
            return;
        }
        // Each part of the change also holds the effect of the other part of the step, so a scale goes only half the way.
        let toward = |curvature: f64, energy: f64| match curvature / energy {
            ratio if ratio.is_normal() && ratio > 0.0 => ratio.clamp(MOST_REFIT.recip(), MOST_REFIT).sqrt(),
            _ => 1.0,
        };
        let own_energy = self.parameters.scale * self.parameters.energy(problem, &self.now);
        self.parameters.rescale(toward(curvature.of_parameters, own_energy));
        self.scale *=
            energy.map_or(1.0, |energy| toward(curvature.whole - curvature.of_parameters, self.scale * energy));
    }
}
