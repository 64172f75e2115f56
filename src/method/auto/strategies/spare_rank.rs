//! A way round a local minimum among positive semidefinite matrices: steps at a higher rank than the
//! bound, and then from their truncation. Spare directions let X turn where the bound has held it.

use super::contract::{Decision, Finished, Order, Situation, Strategy};
use super::detour::SAME_VALUE;
use crate::error::Flow;
use crate::geometry::{Iterate, NewDirections};
use crate::linalg::Svd;
use crate::method::auto::completion::closed_form;
use crate::method::auto::steps::plan::{CycleEnd, Plan, Rank};
use crate::method::goal::Goal;
use crate::objective::Problem;

/// The directions beyond the bound.
const SPARE: usize = 2;
/// They may make a call this many times as dear.
const MOST_COST: f64 = 3.0;
/// They are tried if the excess of the gradient is above this share of its scale.
const TELLING_SHARE: f64 = 1e-3;
/// The steps with them end at this share of the gradient's excess.
const ROUGH_SHARE: f64 = 3e-3;
/// Each half may take as many steps as the solve has, within these limits. A solve from near the minimum has few.
const LEAST_STEPS: usize = 60;
const MAX_STEPS: usize = 800;
/// A solve of fewer steps gets none, unless f is rugged.
const HARD_STEPS: usize = 150;
/// A truncation within this share of the iterate leads back to it.
const SAME_POINT: f64 = 0.03;

#[derive(Default)]
pub struct SpareRank {
    /// Whether an attempt has found nothing lower, or no reason to look.
    is_spent: bool,
    /// After this many steps, each half of an attempt ends with its present cycle.
    most_steps: usize,
}

/// A factored callback takes no rank above `max_rank`.
fn is_affordable(problem: &Problem, bound: usize) -> bool {
    bound + SPARE <= problem.traits.max_columns.min(problem.shape.min())
        && problem.costs.call(bound + SPARE) <= MOST_COST * problem.costs.call(bound)
}

fn distance(problem: &Problem, a: &Svd, b: &Svd) -> f64 {
    let overlap = a.root().gram(&problem.context.pool, &b.root()).squares();
    (a.squares() + b.squares() - 2.0 * overlap).max(0.0).sqrt()
}

impl SpareRank {
    /// After a cycle with spare directions.
    fn above_bound(&self, situation: &mut Situation, cycle: Finished) -> Flow<Option<Order>> {
        let Situation { problem, at, goal, .. } = situation;
        let Some(end) = cycle.end.map(|end| end.iterate) else { return Ok(None) };
        let cut = end.point.truncated(goal.bound.min(end.rank()));
        if distance(problem, &cut, &at.point) <= SAME_POINT * at.point.squares().sqrt() {
            return Ok(None);
        }
        if !matches!(cycle.result.ending, CycleEnd::Reached | CycleEnd::Stuck) && cycle.order.steps < self.most_steps {
            return Ok(Some(Order { start: Some(end), plan: Plan::lbfgs(Rank::Hold, 0.0), ..cycle.order }));
        }
        Ok(Iterate::at(problem, cut)?.map(|start| Order::new(Some(start), Plan::lbfgs(Rank::Review, 0.0), 0.0)))
    }
}

impl Strategy for SpareRank {
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision> {
        let Situation { problem, at, goal, knowledge, course, .. } = situation;
        // Without an excess, a convex f has its global minimum here.
        let excess = at.excess.as_ref().map_or(0.0, Svd::top);
        let may_be_local = problem.variety().new_directions() == NewDirections::Positive
            && at.rank() == goal.bound
            && !closed_form::applies(problem)
            && !problem.has_parameters()
            && excess > TELLING_SHARE * goal.gradient_scale
            && excess > at.tangent_norm / ROUGH_SHARE;
        if self.is_spent || !may_be_local || !is_affordable(problem, goal.bound) {
            return Ok(Decision::end(None, *course));
        }
        self.is_spent = true;
        let steps = knowledge.experience.steps;
        self.most_steps = steps.clamp(LEAST_STEPS, MAX_STEPS);
        if steps < HARD_STEPS && !knowledge.experience.is_rugged(problem, &at.point)? {
            return Ok(Decision::end(None, *course));
        }

        Ok(Decision::cycle(Order {
            aim: Some(Goal { bound: goal.bound + SPARE, ..goal.rough(ROUGH_SHARE * excess) }),
            exceeds_bound: true,
            ..Order::new(None, Plan::lbfgs(Rank::Raise, 0.0), 0.0)
        }))
    }

    fn review(&mut self, situation: &mut Situation, cycle: Finished) -> Flow<Decision> {
        let give_up = Decision::end(None, situation.course);
        if cycle.order.exceeds_bound {
            return Ok(self.above_bound(situation, cycle)?.map_or(give_up, Decision::cycle));
        }
        let Finished { order, result, end: Some(end) } = cycle else { return Ok(give_up) };
        let to_beat = situation.at.value;
        if end.iterate.value < to_beat - SAME_VALUE * to_beat.abs() {
            self.is_spent = false;
            return Ok(Decision::end(Some(end), result.next_plan()));
        }
        Ok(match result.is_long && order.steps < self.most_steps {
            true => Decision::cycle(Order { start: Some(end.iterate), plan: result.next_plan(), ..order }),
            false => give_up,
        })
    }
}
