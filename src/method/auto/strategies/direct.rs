//! Cycles from the iterate. One that ends without a gain is tried in other ways before the guard has
//! to step in, since the CRFDR map adds rank crudely.

use super::contract::{Decision, Finished, Order, Situation, Strategy};
use crate::error::Flow;
use crate::method::auto::completion::prior;
use crate::method::auto::steps::plan::can_grow;

pub struct Direct;

impl Strategy for Direct {
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision> {
        Ok(Decision::cycle(Order::new(None, situation.course, prior::FULL)))
    }

    fn review(&mut self, situation: &mut Situation, cycle: Finished) -> Flow<Decision> {
        let Situation { at, goal, .. } = situation;
        let offer = cycle.end.filter(|end| goal.improves(at, &end.iterate));
        Ok(match cycle.result.retry(can_grow(at, goal)) {
            Some(plan) if offer.is_none() => Decision::cycle(Order { plan, ..cycle.order }),
            _ => Decision::end(offer, cycle.result.next_plan()),
        })
    }
}
