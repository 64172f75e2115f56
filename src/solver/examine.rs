//! The calls that look at f near the current point, and leave that point alone.

use super::checks::no_objective;
use super::handle::Solver;
use crate::error::{Error, Flow, Halt, contain, ensure};
use crate::geometry::Point;
use crate::linalg::Random;
use crate::minimise::{check_gradient, measured_stationarity};
use crate::objective::{Balance, Balanced, Duals, Lagrangian, Objective, Penalty, Problem, Resources, Watch};
use crate::runtime::Context;
use crate::table::{Penalties, Request};

/// What a call looks at under linear constraints.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Examined {
    Objective,
    /// With the multipliers of the latest solve.
    Lagrangian,
}

impl Solver<'_> {
    /// The relative difference between the gradient and finite differences of f near the current
    /// point. About 1e-6 or less means that they agree.
    /// Where f has parameters it covers those too, and [`Self::message`] then says which part is wrong.
    pub fn check_gradient(&mut self) -> Result<f64, Error> {
        let seed = self.options.seed;
        let (error, finding) = self.inspect(Examined::Objective, |problem, point| {
            problem.penalty = problem.penalty.with_threshold(0.0);
            check_gradient(problem, point, seed)
        })?;
        if let Some(finding) = finding {
            self.message = finding;
        }
        Ok(error)
    }

    /// The paper's s(X) at the current point, for matrices of rank at most `rank_bound`. Below that
    /// rank it takes a truncated SVD of the gradient.
    pub fn stationarity(&mut self, rank_bound: usize) -> Result<f64, Error> {
        let allowed = self.point.rank().max(1)..=self.active.full().min();
        ensure!(
            allowed.contains(&rank_bound),
            InvalidArgument,
            "rank_bound is {rank_bound}, but must be from {} to {}",
            allowed.start(),
            allowed.end()
        );
        if let Some(name) = self.options.nuclear_parts().open_option() {
            ensure!(
                !self.options.nuclear_parts().is_open() || self.tuning.has_begun_search(),
                InvalidSetup,
                "option {name} is auto, but no solve has chosen it yet, and stationarity depends on it"
            );
        }
        self.inspect(Examined::Lagrangian, |problem, point| {
            // The gradient lies within the active lines, so a bound beyond its size changes nothing.
            measured_stationarity(problem, point, rank_bound.min(problem.shape.min()))
        })
    }

    /// A whole call that runs `work`, and leaves the point and the report alone.
    fn inspect<T>(&mut self, scope: Examined, work: impl FnOnce(&mut Problem, &Point) -> Flow<T>) -> Result<T, Error> {
        let mut watch = self.watch(f64::INFINITY);
        let context = Context::new(self.options.threads);
        watch.armed = true;
        let result = contain(|| {
            let request = self.prepare(&context)?;
            self.examine(&context, &request, watch, scope, work)
        });
        self.finish_together(result)
    }

    /// Runs `work` on the problem, under the penalties that are known so far.
    pub(super) fn examine<T>(
        &mut self,
        context: &Context,
        request: &Request,
        watch: Watch,
        scope: Examined,
        work: impl FnOnce(&mut Problem, &Point) -> Flow<T>,
    ) -> Result<T, Error> {
        let given = self.given.as_mut().ok_or_else(no_objective)?;
        let mut resources = Resources {
            context,
            watch,
            layout: self.options.layout(),
            evaluation_seconds: self.options.evaluation_seconds,
            processes: self.processes.as_mut(),
            preconditioner: None,
            parameters: self.parameters.as_ref(),
        };
        let result = given.with_subject(&self.active, request.loss, |subject| {
            self.tuning.open_ridge(&context.pool, subject, request, &self.point);
            let Penalties { nuclear, offset_ridge } = self.tuning.penalties(request);
            let penalty = Penalty::new(request.ridge, nuclear);
            subject.with(request.rule(offset_ridge, request.stop), |f| {
                if request.constraints.is_any() {
                    return examine_constrained(f, penalty, request, &self.point, scope, &mut resources, work);
                }
                let Some(balance) = Balance::of(f, nuclear, resources.processes.as_deref_mut())? else {
                    return work(&mut Problem::new(f, penalty, &mut resources)?, &self.point);
                };
                let (mut f, penalty) = Balanced::new(f, &balance, penalty, resources.processes.as_deref_mut())?;
                work(
                    &mut Problem::new(&mut f, penalty, &mut resources)?,
                    &self.point.moved_to(balance.weigh(context, &self.point)?),
                )
            })
        });
        result.map_err(Halt::into_error)
    }
}

/// Runs `work` on the problem that `f` makes under the constraints, at a point that meets any normalisation.
fn examine_constrained<T>(
    f: &mut dyn Objective,
    penalty: Penalty,
    request: &Request,
    point: &Point,
    scope: Examined,
    resources: &mut Resources,
    work: impl FnOnce(&mut Problem, &Point) -> Flow<T>,
) -> Flow<T> {
    let constraints = &request.constraints;
    let mut point = point.clone();
    if let Some(normalisation) = constraints.normalisation {
        let scalar = f.traits().structure.scalar();
        let mut random = Random::new(request.method.seed);
        point = point.moved_to(normalisation.completed(
            resources.context,
            scalar,
            &point,
            request.method.max_rank,
            &mut random,
        )?);
    }
    let duals = point
        .duals
        .as_deref()
        .filter(|_| scope == Examined::Lagrangian)
        .map(|duals| Duals { weight: 0.0, ..duals.clone() });
    let f: &mut dyn Objective = match constraints.linear.as_deref().zip(duals.as_ref()) {
        Some((linear, duals)) => &mut Lagrangian::new(f, linear, duals),
        None => f,
    };
    constraints.normalised(f, penalty, |f, penalty| work(&mut Problem::new(f, penalty, resources)?, &point))
}
