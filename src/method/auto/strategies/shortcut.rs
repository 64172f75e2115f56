//! Points that are computed outright, for data that allows it.

use super::contract::{Decision, Route, Situation, Strategy};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Svd;
use crate::method::auto::completion::closed_form;
use crate::method::auto::varpro::handover;
use crate::method::auto::varpro::pattern::propagate;
use crate::method::contract::Step;
use crate::method::goal::Goal;
use crate::objective::Problem;

pub struct Shortcut;

/// Whether a point can be built along the pattern of the samples, given their expansion.
pub fn may_propagate(problem: &Problem, goal: &Goal) -> bool {
    handover::has_room_at(problem, goal.bound) && !problem.traits.eliminates
}

impl Strategy for Shortcut {
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision> {
        let Situation { route, problem, at, goal, knowledge, .. } = situation;
        let mut found = None;
        if *route == Route::ClosedForm {
            found = closed_form::minimiser(problem, &at.point, goal.bound, goal.tolerance)?;
        } else if let Some(projection) = knowledge.projection().filter(|_| may_propagate(problem, goal)) {
            let factors = propagate(&projection.expansion.squares, problem.shape, goal.bound);
            if let Ok(point) = Svd::of_product(problem.context, &factors) {
                found = Iterate::at(problem, at.point.moved_to(point))?;
            }
        }
        let offer = found.filter(|found| goal.improves(at, found));
        Ok(Decision::end(offer.map(|found| Step { iterate: found, length: 1.0 }), situation.course))
    }
}
