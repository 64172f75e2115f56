//! A point of the set as factors, on which steps need no constraint.

use super::metric::Metric;
use crate::error::{Error, Flow};
use crate::geometry::{ParameterState, Point, variety};
use crate::linalg::{Pair, Side, Structure, norm};
use crate::objective::{Parameters, Problem, Purpose};
use crate::runtime::{Buffer, Context};

/// Factors, with the objective and its gradient there. Of Y Y' only the left side is free.
#[derive(Clone)]
pub struct FactorIterate {
    structure: Structure,
    pub x: Pair,
    /// The factors in the variables of the metric, unless those are `x`.
    z: Option<Pair>,
    /// With respect to those variables. For Y it is half the gradient, as if only one factor moved.
    pub gradient: Pair,
    pub parameters: Parameters,
    pub parameter_gradient: Buffer<f64>,
    pub smooth: f64,
    /// With the nuclear norm in its factored form.
    pub value: f64,
    /// The norms of the columns of `x`.
    norms: Pair<Vec<f64>>,
    /// An estimate of the tangent norm, meant to err on the high side.
    pub matrix_tangent: f64,
    /// The same, joined with the stationarity of the parameters.
    pub tangent: f64,
}

/// The factors move by `step` times `direction`, and the parameters become these.
pub struct Move<'a> {
    pub step: f64,
    pub direction: &'a Pair,
    pub parameters: Parameters,
}

/// The norm of the tangent vector, from the norms of the columns of a gradient and of nearly orthogonal factors.
pub fn tangent_norm(sides: &[Side], gradient: impl Fn(Side) -> Vec<f64>, factors: &Pair<Vec<f64>>) -> f64 {
    let on = |&side: &Side| {
        gradient(side)
            .iter()
            .zip(&factors[side.other()])
            .map(|(gradient, other)| (gradient / other).powi(2))
            .sum::<f64>()
    };
    (sides.iter().map(on).sum::<f64>() * 2.0 / sides.len() as f64).sqrt()
}

impl FactorIterate {
    /// Factors of `point` that are balanced in the metric, or as the nuclear norm needs them. `None`
    /// outside the domain, and at zero unless f has parameters. With `hold`, the whole gradient is kept under that identity.
    pub fn of(problem: &mut Problem, metric: &Metric, point: &Point, hold: Option<u64>) -> Flow<Option<Self>> {
        let structure = problem.traits.structure;
        let mut z = metric.to_z(&problem.context.pool, point.balanced());
        if metric.is_learned() && problem.penalty.is_smooth() {
            z = problem.variety().point(problem.context, &z)?.balanced();
        }
        if z.columns() == 0 && !problem.has_parameters() {
            return Ok(None);
        }
        let z = z.promoted(structure.scalar()).into_owned();
        let mut iterate = Self {
            structure,
            gradient: Pair::zeros_of(structure.scalar(), problem.shape, z.columns()),
            z: metric.is_learned().then(|| z.clone()),
            x: z,
            parameters: point.parameters.clone(),
            parameter_gradient: Buffer::default(),
            matrix_tangent: f64::NAN,
            smooth: f64::NAN,
            value: f64::NAN,
            norms: Pair::default(),
            tangent: f64::NAN,
        };
        Ok(iterate.evaluate(problem, metric, hold)?.then_some(iterate))
    }

    /// Becomes `from` after a move, in its own storage. Returns whether that is in the domain.
    pub fn move_to(
        &mut self,
        problem: &mut Problem,
        metric: &Metric,
        from: &Self,
        Move { step, direction, parameters }: Move,
        hold: Option<u64>,
    ) -> Flow<bool> {
        self.parameters = parameters;
        let z = self.z.as_mut().unwrap_or(&mut self.x);
        for &side in self.structure.sides() {
            z[side].set_sum(&from.z()[side], step, &direction[side]);
        }
        self.evaluate(problem, metric, hold)
    }

    fn evaluate(&mut self, problem: &mut Problem, metric: &Metric, hold: Option<u64>) -> Flow<bool> {
        let pool = &problem.context.pool;
        let sides = self.structure.sides();
        if let Some(z) = &self.z {
            for &side in sides {
                self.x[side].copy_from(&z[side]);
                metric[side].to_x(pool, &mut self.x[side]);
            }
        }
        // Rows that grew would shrink the gradient with them, which would pass for convergence.
        if !problem.make_feasible(&mut self.x) {
            return Ok(false);
        }
        if let Some(z) = self.z.as_mut().filter(|_| problem.traits.normalisation.is_some()) {
            z.left.copy_from(&self.x.left);
            metric.left.to_z(pool, &mut z.left);
        }
        let Some([smooth, _]) = problem.evaluate(&self.x, &self.parameters, &mut self.gradient, hold)? else {
            return Ok(false);
        };
        self.smooth = smooth;
        self.value = smooth + problem.penalty.kink_on_factors(pool, &self.x, &mut self.gradient);
        self.norms = self.structure.on_free_sides(|side| self.x[side].column_norms());
        self.matrix_tangent = tangent_norm(sides, |side| self.gradient[side].column_norms(), &self.norms);
        self.parameter_gradient.make(self.parameters.len()).copy_from_slice(problem.parameter_gradient());
        self.weigh_parameters(problem);
        sides.iter().for_each(|&side| metric[side].pull_back(pool, &mut self.gradient[side]));
        Ok(true)
    }

    pub fn parameter_state(&self) -> ParameterState<'_> {
        let size = norm(self.norms.left.iter().zip(&self.norms.right).map(|(left, right)| left * right));
        ParameterState { parameters: &self.parameters, gradient: &self.parameter_gradient, value: self.value, size }
    }

    fn weigh_parameters(&mut self, problem: &Problem) {
        self.tangent = self.matrix_tangent.hypot(self.parameter_state().stationarity(problem));
    }

    /// Measures the curvature in the parameters again, unless it still holds. Returns whether it did.
    pub fn measure_parameters(&mut self, problem: &mut Problem) -> Flow<bool> {
        let Some(parameters) = self.parameter_state().renewed(problem, Purpose::Steps, |_| self.x.clone())? else {
            return Ok(false);
        };
        self.parameters = parameters;
        self.weigh_parameters(problem);
        Ok(true)
    }

    pub fn z(&self) -> &Pair {
        self.z.as_ref().unwrap_or(&self.x)
    }

    pub fn rank(&self) -> usize {
        self.x.columns()
    }

    /// The norm of each term of X.
    pub fn term_norms(&self) -> Vec<f64> {
        self.norms.left.iter().zip(&self.norms.right).map(|(left, right)| left * right).collect()
    }

    pub fn point(&self, context: &Context) -> Result<Point, Error> {
        let mut point = Point::new(variety(self.structure).point(context, &self.x)?);
        point.parameters = self.parameters.clone();
        Ok(point)
    }

    /// An estimate of the norm of the whole gradient, which is held under this `identity`.
    pub fn residual(&self, problem: &mut Problem, identity: u64) -> Flow<f64> {
        let point = self.point(problem.context)?;
        // Without an estimate, the rank is not taken to be exhausted.
        let squares = problem.tentatively(|problem| {
            problem.gradient(&point, &self.parameters, identity)?.probe_squares(None).map(Some)
        })?;
        Ok(squares.map_or(self.tangent, f64::sqrt))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Svd, Tall};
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
        let point = Point::new(Svd::hermitian(Tall::unit_vectors(1, 0, 1), vec![4.0]));
        let identity = new_identity();
        let lift = FactorIterate::of(problem, &Metric::default(), &point, Some(identity)).unwrap().unwrap();
        assert!(lift.residual(problem, identity).unwrap() < 1e-12);
    }
}
