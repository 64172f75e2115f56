//! A point of the set as factors, on which steps need no constraint.

use super::metric::Metric;
use super::unknowns::Unknowns;
use crate::error::{Error, Flow};
use crate::geometry::variety;
use crate::linalg::{Pair, Structure, Svd};
use crate::objective::Problem;
use crate::runtime::Context;

/// Factors, with the objective and its gradient there.
pub struct FactorIterate {
    structure: Structure,
    pub x: Pair,
    /// The factors in the variables of the metric, and the gradient with respect to those.
    pub z: Unknowns,
    pub gradient: Unknowns,
    pub smooth: f64,
    /// With the nuclear norm in its factored form.
    pub value: f64,
    /// An estimate of the tangent norm, meant to err on the high side.
    pub tangent: f64,
}

impl FactorIterate {
    /// `None` outside the domain. With `hold`, the whole gradient is kept under that identity.
    pub fn at(problem: &mut Problem, metric: &Metric, z: Unknowns, hold: Option<u64>) -> Flow<Option<Self>> {
        let structure = problem.traits.structure;
        let x = z.clone().map(|side, z| metric[side].to_x(z)).factors();
        let mut gradient = Pair::zeros_of(structure.scalar(), x.shape(), x.columns());
        let Some([smooth, _]) = problem.evaluate(&x, &mut gradient, hold)? else {
            return Ok(None);
        };
        let value = smooth + problem.penalty.kink_on_factors(&problem.context.pool, &x, &mut gradient);
        let gradient = Unknowns::of(structure, gradient).scaled(z.multiplicity());
        Ok(Some(Self {
            tangent: gradient.tangent_norm(x.as_ref()),
            gradient: gradient.map(|side, gradient| metric[side].pull_back(gradient)),
            structure,
            x,
            z,
            smooth,
            value,
        }))
    }

    /// Factors of `point` that are balanced in the metric, or as the nuclear norm needs them.
    pub fn of(problem: &mut Problem, metric: &Metric, point: &Svd, hold: Option<u64>) -> Flow<Option<Self>> {
        let mut z = metric.to_z(point.balanced());
        if metric.is_learned() && problem.penalty.is_smooth() {
            z = problem.variety().point(problem.context, &z)?.balanced();
        }
        if z.columns() == 0 {
            return Ok(None);
        }
        Self::at(problem, metric, Unknowns::of(problem.traits.structure, z), hold)
    }

    pub fn rank(&self) -> usize {
        self.x.columns()
    }

    pub fn point(&self, context: &Context) -> Result<Svd, Error> {
        variety(self.structure).point(context, &self.x)
    }

    /// An estimate of the norm of the whole gradient, which is held under this `identity`.
    pub fn residual(&self, problem: &mut Problem, identity: u64) -> Flow<f64> {
        let point = self.point(problem.context)?;
        // Without an estimate, the rank is not taken to be exhausted.
        let squares =
            problem.tentatively(|problem| problem.gradient(&point, identity)?.probe_squares(None).map(Some))?;
        Ok(squares.map_or(self.tangent, f64::sqrt))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Tall;
    use crate::objective::{DenseData, Loss, Nuclear, Penalty, Resources, Structured, UnderLoss, new_identity};

    #[test]
    fn the_residual_vanishes_at_the_minimum_under_a_knee() {
        // f = (x - 5)^2 / 2 + 5 log(1 + x) has the slope 0 at x = 4.
        let shape = Pair::new(1, 1);
        let mut data = UnderLoss { data: &mut DenseData::new(shape, &[5.0], None), loss: Loss::Squared };
        let mut objective = Structured::new(&mut data, Structure::Psd);
        let penalty = Penalty::new(0.0, Nuclear { weight: 5.0, knee: 1.0, balance: 0.0 });
        let context = Context::new(1);
        let mut resources = Resources::alone(&context);
        let problem = &mut Problem::new(&mut objective, penalty, &mut resources).unwrap();
        let point = Svd::hermitian(Tall::unit_vectors(1, 0, 1), vec![4.0]);
        let identity = new_identity();
        let lift = FactorIterate::of(problem, &Metric::default(), &point, Some(identity)).unwrap().unwrap();
        assert!(lift.residual(problem, identity).unwrap() < 1e-12);
    }
}
