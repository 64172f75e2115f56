//! A point of the set as factors, on which steps need no constraint.

use super::metric::Metric;
use crate::error::{Error, Flow};
use crate::linalg::{Pair, Side, Svd};
use crate::objective::Problem;
use crate::runtime::Context;

/// Factors, with the objective and its gradient there.
pub struct Lift {
    pub x: Pair,
    /// The factors in the variables of the metric, and the gradient with respect to those.
    pub z: Pair,
    pub gradient: Pair,
    pub smooth: f64,
    /// With the nuclear norm in its factored form.
    pub value: f64,
    /// An estimate of the tangent norm, meant to err on the high side.
    pub tangent: f64,
}

/// The norm of the tangent vector that gives this `gradient` on nearly orthogonal `factors`.
pub fn tangent_norm(factors: &Pair, gradient: &Pair) -> f64 {
    let on = |side: Side| {
        let norms = gradient[side]
            .column_norms()
            .into_iter()
            .zip(factors[side.other()].column_norms());
        norms
            .map(|(gradient, other)| (gradient / other).powi(2))
            .sum::<f64>()
    };
    (on(Side::Left) + on(Side::Right)).sqrt()
}

impl Lift {
    /// `None` outside the domain. With `hold`, the whole gradient is kept under that identity.
    pub fn at(
        problem: &mut Problem,
        metric: &Metric,
        z: Pair,
        hold: Option<u64>,
    ) -> Flow<Option<Self>> {
        let (x, nuclear) = (metric.to_x(z.clone()), problem.penalty.threshold());
        let mut gradient = Pair::zeros(x.shape(), x.columns());
        let Some([smooth, _]) = problem.evaluate(&x, &mut gradient, hold)? else {
            return Ok(None);
        };
        let mut value = smooth;
        if nuclear > 0.0 {
            gradient.add(nuclear, &x);
            value += 0.5 * nuclear * x.dot(&x);
        }
        let tangent = tangent_norm(&x, &gradient);
        Ok(Some(Self {
            gradient: metric.pull_back(gradient),
            x,
            z,
            smooth,
            value,
            tangent,
        }))
    }

    /// Factors of `point` that are balanced in the metric, or as the nuclear norm needs them.
    pub fn of(
        problem: &mut Problem,
        metric: &Metric,
        point: &Svd,
        hold: Option<u64>,
    ) -> Flow<Option<Self>> {
        let z = match metric.is_learned() && problem.penalty.is_smooth() {
            true => metric.svd(problem.context, point.factors())?.balanced(),
            false => metric.to_z(point.balanced()),
        };
        if z.columns() == 0 {
            return Ok(None);
        }
        Self::at(problem, metric, z, hold)
    }

    pub fn rank(&self) -> usize {
        self.x.columns()
    }

    pub fn point(&self, context: &Context) -> Result<Svd, Error> {
        Svd::of_spread_product(context, &self.x)
    }

    /// An estimate of the norm of the whole gradient, which is held under this `identity`.
    pub fn residual(&self, problem: &mut Problem, identity: u64) -> Flow<f64> {
        let point = Svd {
            basis: self.x.clone(),
            sigma: vec![1.0; self.rank()],
        };
        Ok(problem
            .gradient(&point, identity)?
            .probe_squares(None)?
            .sqrt())
    }
}
