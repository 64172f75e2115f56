//! Points that are computed outright, for data that allows it.

use super::trial::{Purpose, Route, Scene, Trial, Verdict};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Svd;
use crate::method::auto::completion::closed_form;
use crate::method::auto::varpro::handover;
use crate::method::auto::varpro::pattern::propagate;
use crate::method::contract::Step;

pub struct Shortcut;

impl Purpose for Shortcut {
    fn begin(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        let Scene {
            driver,
            problem,
            at,
            goal,
            ..
        } = scene;
        let mut found = None;
        if trial.route == Route::ClosedForm {
            found = closed_form::minimiser(problem, goal.bound)?;
        } else if handover::has_room_at(problem, goal.bound) && !problem.traits.eliminates {
            driver.expand(problem, at)?;
            if let Some(projection) = &driver.projection {
                let factors = propagate(&projection.expansion.squares, problem.shape, goal.bound);
                if let Ok(point) = Svd::of_product(problem.context, &factors) {
                    found = Iterate::at(problem, point)?;
                }
            }
        }
        let offer = found.filter(|found| goal.improves(at, found));
        Ok(Verdict::end(offer.map(|found| Step(found, 1.0))))
    }

    fn review(&mut self, _: &mut Trial, _: &mut Scene, next: Option<Step>) -> Flow<Verdict> {
        Ok(Verdict::end(next))
    }
}
