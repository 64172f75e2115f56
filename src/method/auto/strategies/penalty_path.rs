//! The way to a tiny nuclear penalty. From a cold start, spare directions fit the samples, and a
//! tiny penalty is too weak ever to remove them. So the first cycles run under larger ones.

use super::contract::{Decision, Finished, Next, Order, Situation, Strategy};
use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::method::auto::steps::plan::{Plan, can_grow};
use crate::method::contract::Step;

/// The first penalty, over the norm of the gradient at the start.
const FIRST_SHARE: f64 = 1e-2;
/// Each is this many times the next. A penalty within this factor of the first needs no path.
const FACTOR: f64 = 10.0;
/// A penalty has done its work once stationarity is this share of it,
const ACCURACY: f64 = 0.1;
/// or after this many steps.
const MAX_STEPS: usize = 300;

pub struct PenaltyPath;

/// A cycle from `point` under a nuclear penalty with this `threshold`, if f allows it.
fn set_out(situation: &mut Situation, point: Point, threshold: f64, plan: Plan) -> Flow<Next> {
    let penalty = situation.problem.penalty.with_threshold(threshold);
    let Some(start) = situation.problem.under(penalty, |problem| Iterate::at(problem, point))? else {
        return Ok(Next::End(plan));
    };
    let aim = situation.goal.rough(ACCURACY * threshold);
    Ok(Next::Cycle(Box::new(Order { aim: Some(aim), penalty: Some(penalty), ..Order::new(Some(start), plan, 0.0) })))
}

impl Strategy for PenaltyPath {
    /// There is no path unless the penalty is tiny beside what is left to fit.
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision> {
        let own = situation.problem.penalty.threshold();
        let first = FIRST_SHARE * situation.at.gradient_norm;
        let next = match own > 0.0 && first >= FACTOR * own {
            true => set_out(situation, situation.at.point.clone(), first, situation.course)?,
            false => Next::End(situation.course),
        };
        Ok(Decision { offer: None, next })
    }

    /// The end under each penalty is offered if it is better than the iterate.
    fn review(&mut self, situation: &mut Situation, cycle: Finished) -> Flow<Decision> {
        let Finished { mut order, result, end } = cycle;
        let (Some(lead), Some(aim), Some(penalty)) = (&mut order.start, order.aim, order.penalty) else {
            unreachable!("`set_out` gives all three");
        };
        let way_on = match end.filter(|end| end.iterate.value < lead.value) {
            Some(end) => {
                *lead = end.iterate;
                Some(result.next_plan())
            }
            None => result.retry(can_grow(lead, &aim)),
        };
        if way_on.is_some() && lead.stationarity(aim.bound) <= aim.tolerance {
            situation.problem.under(penalty, |problem| lead.certify(problem, aim.bound, aim.tolerance))?;
        }
        let plan = way_on.unwrap_or(result.next_plan());
        if way_on.is_some() && lead.stationarity(aim.bound) > aim.tolerance && order.steps < MAX_STEPS {
            return Ok(Decision::cycle(Order { plan, ..order }));
        }
        let point = lead.point.clone();
        let end = Iterate::at(situation.problem, point.clone())?.filter(|end| end.value < situation.at.value);
        let lower = penalty.threshold() / FACTOR;
        let next = match lower > situation.problem.penalty.threshold() && point.rank() < aim.bound {
            true => set_out(situation, point, lower, plan)?,
            false => Next::End(plan),
        };
        Ok(Decision { offer: end.map(|end| Step { iterate: end, length: 1.0 }), next })
    }
}
