//! HRTR, the hooked Riemannian trust-region method of Levin, Kileel and Boumal, on g(L, R) = f(L R')
//! with balanced factors of all r columns.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Eigenpair, Pair, Random, Side, Svd, least_eigenpair};
use crate::method::contract::{Advance, Method, Step};
use crate::method::goal::Goal;
use crate::objective::{Hessian, Problem};

/// The residual of the eigenvector over the Hessian's norm, from exact products and from differences.
const EXACT_ACCURACY: f64 = 1e-12;
const DIFFERENCE_ACCURACY: f64 = 1e-8;
/// A residual this share of its distance from the threshold shows on which side an eigenvalue is.
const DECISIVE: f64 = 1e-4;
/// Near a solution the least eigenvalue is about -s(X). This many times lower shows a trap.
const TRAP: f64 = 10.0;

pub struct Hrtr {
    /// The paper's gamma.
    pub radius_factor: f64,
    pub backtrack_factor: f64,
    pub sufficient_decrease: f64,

    pub random: Random,
}

/// The second-order model of g at a point.
struct Quadratic {
    x: Pair,
    gradient: Pair,
    hessian: Hessian,
}

impl Hrtr {
    fn model(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<Quadratic> {
        let balanced = |sides: &Pair| {
            Pair::from_fn(|side| sides[side].clone().scaled_columns(|j| at.point.sigma[j].sqrt()).resized(bound))
        };
        let hessian = if is_exact(problem) {
            Hessian::exact(problem, &at.point, at.identity())?
        } else {
            let sizes = [at.point.top(), at.value.abs() / at.gradient_norm];
            Hessian::differences(sizes.into_iter().find(|size| size.is_normal()).map_or(1.0, f64::sqrt))
        };
        Ok(Quadratic { x: balanced(&at.point.basis), gradient: balanced(&at.products), hessian })
    }

    /// The least eigenpair, if its value is below `threshold`.
    fn eigenpair_below(&mut self, problem: &mut Problem, model: &Quadratic, threshold: f64) -> Flow<Option<Eigenpair>> {
        problem.context.counts.eigenproblems.tick();
        let start = problem.shape.map(|rows| self.random.block(rows, model.x.columns()));
        let accuracy = if is_exact(problem) { EXACT_ACCURACY } else { DIFFERENCE_ACCURACY };
        let found = least_eigenpair(
            start,
            |vector| model.hessian.apply(problem, &model.x, vector),
            |value, residual, norm| residual <= (accuracy * norm).max(DECISIVE * (value - threshold)),
        )?;
        Ok(Some(found).filter(|found| found.value < threshold))
    }

    /// The trust-region step along the unit `direction`, in which g has the second derivative `curvature`.
    fn step(
        &self,
        problem: &mut Problem,
        at: &Iterate,
        model: &Quadratic,
        direction: Pair,
        curvature: f64,
        length: f64,
    ) -> Flow<Option<Step>> {
        let slope = model.gradient.dot(&direction);
        let sign = if slope > 0.0 { -1.0 } else { 1.0 };
        let slope = slope.abs();
        let mut radius = self.radius_factor * length;
        while radius.is_normal() {
            let step = if curvature > 0.0 { radius.min(slope / curvature) } else { radius };
            let promised = step * (slope - 0.5 * step * curvature);
            if promised <= f64::EPSILON * at.value.abs() || step <= f64::EPSILON * at.point.top().sqrt() {
                break;
            }
            let mut moved = model.x.clone();
            moved.add(sign * step, &direction);
            if problem
                .value(&moved, &at.point.parameters)?
                .is_some_and(|value| at.value - value >= self.sufficient_decrease * promised)
                && let Some(next) = Iterate::at(problem, at.point.moved_to(Svd::of_product(problem.context, &moved)?))?
            {
                return Ok(Some(Step { iterate: next, length: step }).filter(|next| next.iterate.value < at.value));
            }
            problem.context.counts.backtracks.tick();
            // A radius beyond the model's minimiser would give the same step again.
            let cuts = ((step / radius).ln() / self.backtrack_factor.ln()).floor() + 1.0;
            radius *= self.backtrack_factor.powf(cuts);
        }
        Ok(None)
    }

    fn along_eigenvector(
        &self,
        problem: &mut Problem,
        at: &Iterate,
        model: &Quadratic,
        found: Eigenpair,
    ) -> Flow<Option<Step>> {
        self.step(problem, at, model, found.vector, found.value, -found.value)
    }
}

/// Whether the objective knows the second derivative of each term.
fn is_exact(problem: &Problem) -> bool {
    problem.traits.has_exact_terms() && !problem.is_shared()
}

fn norm(pair: &Pair) -> f64 {
    Side::BOTH.iter().fold(0.0, |norm, &side| pair[side].squares().sqrt().hypot(norm))
}

impl Method for Hrtr {
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let model = self.model(problem, at, goal.bound)?;
        let length = norm(&model.gradient);
        if let Some(found) = self.eigenpair_below(problem, &model, -length.cbrt().powi(2))? {
            return Ok(self.along_eigenvector(problem, at, &model, found)?.into());
        }
        if !length.is_normal() {
            return Ok(Advance::Stuck);
        }
        let direction = model.gradient.clone().scaled(-1.0 / length);
        let curvature = direction.dot(&model.hessian.apply(problem, &model.x, &direction)?);
        Ok(self.step(problem, at, &model, direction, curvature, length)?.into())
    }

    /// In a trap s(X) is small, but the Hessian of g has a negative eigenvalue that is not.
    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let threshold = TRAP * goal.tolerance.max(at.stationarity(goal.bound));
        if at.gradient_norm <= threshold {
            return Ok(Advance::Stuck);
        }
        let model = self.model(problem, at, goal.bound)?;
        let found = self.eigenpair_below(problem, &model, -threshold)?;
        found.map_or(Ok(Advance::Stuck), |found| Ok(self.along_eigenvector(problem, at, &model, found)?.into()))
    }

    fn step_name(&self) -> String {
        "trust region".into()
    }
}
