//! Which trial follows one that has ended.

use super::steps::plan::{CycleEnd, CycleResult, Family};
use super::strategies::contract::Route;

#[derive(Clone, Copy)]
pub struct SequelFacts {
    /// That of the trial that has ended.
    pub route: Route,
    /// The latest cycle.
    pub last: CycleResult,
    /// The next steps from the iterate are to be variable projection.
    pub plans_projection: bool,
    /// Variable projection is planned or ready, and does not cost many cycles of other steps.
    pub has_cheap_projection: bool,
    /// No point has been computed outright yet, and one can be.
    pub is_closed_form_due: bool,
    pub may_propagate: bool,
    /// The end may be a poor minimum of samples in a pattern, and the search has budget left.
    pub wants_random_start: bool,
    /// It may be a poor minimum of few measurements.
    pub wants_fresh_start: bool,
}

/// `None` for more steps from the iterate.
pub fn sequel(facts: SequelFacts) -> Option<Route> {
    let is_direct = facts.route == Route::Direct;
    if facts.route == Route::Random && facts.wants_random_start && !facts.plans_projection {
        Some(Route::Random)
    } else if is_direct && facts.is_closed_form_due {
        Some(Route::ClosedForm)
    } else if facts.may_propagate && facts.plans_projection {
        Some(Route::Propagated)
    } else if is_direct {
        after_direct_steps(facts)
    } else {
        let is_still_poor = facts.wants_fresh_start && facts.last.ending == CycleEnd::Reached;
        (facts.route == Route::Afresh && is_still_poor).then_some(Route::Afresh)
    }
}

fn after_direct_steps(facts: SequelFacts) -> Option<Route> {
    let last = facts.last;
    let has_projection_rested =
        last.done.family == Family::Projection && !matches!(last.ending, CycleEnd::Slow | CycleEnd::Exhausted);
    if last.ending == CycleEnd::Fading {
        Some(Route::DropFaint)
    } else if facts.wants_random_start && has_projection_rested {
        Some(Route::Random)
    } else if facts.wants_fresh_start {
        Some(Route::Afresh)
    } else {
        // A spike may be what slowed the cycle.
        (last.was_slow_or_stalled() && !facts.has_cheap_projection).then_some(Route::AroundSpike)
    }
}

#[cfg(test)]
mod tests {
    use super::CycleEnd::*;
    use super::Route::*;
    use super::*;
    use crate::method::auto::steps::plan::{Plan, Rank};

    fn after(route: Route, done: Plan, ending: CycleEnd) -> SequelFacts {
        SequelFacts {
            route,
            last: CycleResult { ending, is_long: false, done },
            plans_projection: false,
            has_cheap_projection: false,
            is_closed_form_due: false,
            may_propagate: false,
            wants_random_start: false,
            wants_fresh_start: false,
        }
    }

    #[test]
    fn a_trial_is_followed_by_the_cheapest_that_can_help() {
        let lbfgs = |route, ending| after(route, Plan::lbfgs(Rank::Review, 0.0), ending);
        let patterned =
            |route, ending| SequelFacts { wants_random_start: true, ..after(route, Plan::projection(0.0), ending) };
        let scarce = |route, ending| SequelFacts { wants_fresh_start: true, ..lbfgs(route, ending) };
        let table = [
            (lbfgs(Direct, Reached), None),
            (lbfgs(Direct, Fading), Some(DropFaint)),
            (lbfgs(Direct, Stuck), Some(AroundSpike)),
            (lbfgs(AroundSpike, Stuck), None),
            (SequelFacts { has_cheap_projection: true, ..lbfgs(Direct, Stuck) }, None),
            (SequelFacts { is_closed_form_due: true, ..lbfgs(Direct, Fading) }, Some(ClosedForm)),
            (SequelFacts { is_closed_form_due: true, ..lbfgs(PenaltyPath, Reached) }, None),
            (SequelFacts { may_propagate: true, ..lbfgs(Direct, Slow) }, None),
            (SequelFacts { may_propagate: true, plans_projection: true, ..lbfgs(AroundSpike, Slow) }, Some(Propagated)),
            (patterned(Direct, Reached), Some(Random)),
            (patterned(Direct, Slow), None),
            (patterned(Random, Reached), Some(Random)),
            (SequelFacts { plans_projection: true, ..patterned(Random, Slow) }, None),
            (SequelFacts { wants_random_start: true, ..lbfgs(Direct, Reached) }, None),
            (scarce(Direct, Stuck), Some(Afresh)),
            (scarce(Afresh, Reached), Some(Afresh)),
            (scarce(Afresh, Stuck), None),
        ];
        for (row, (facts, expected)) in table.into_iter().enumerate() {
            assert_eq!(sequel(facts), expected, "row {row}");
        }
    }
}
