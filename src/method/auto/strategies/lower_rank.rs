//! Looks for a point of lower rank that is as good as a stationary one.

use std::ops::Range;

use super::contract::{Decision, Finished, Order, Route, Situation, Strategy};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::method::auto::completion::prior;
use crate::method::auto::varpro::inspect::has_unseen_direction;

use crate::method::auto::steps::plan::{FADING, Plan, Rank, WEAK_SHARE};
use crate::method::contract::Step;
use crate::method::goal::Goal;

/// A direction may be spare if it is within this many gradient steps of zero,
const SPARE_STEPS: f64 = 100.0;
/// and always if it is below this share of the strongest.
const ROUNDING_SHARE: f64 = 1e-13;

/// A refit at a lower rank aims at this share of the stationarity that it has to beat.
const REFIT_SHARE: f64 = 0.1;
/// A fit counts as exact if its whole gradient is within this many times the tolerance.
const EXACT: f64 = 1e3;
/// A refit may have this many times the squared norm that the iterate's samples suggest.
const INFLATION: f64 = 2.0;

/// Where a block of X has no sample, a direction that lies within it changes no term of f, and may
/// have any size. So an exact fit is refitted at lower ranks, each for one cycle.
#[derive(Default)]
pub struct LowerRank {
    /// The ranks that are left to try.
    ranks: Range<usize>,
}

/// How many directions are not too faint for the tolerance to vouch for.
fn clear_directions(situation: &Situation) -> usize {
    let Situation { problem, at, goal, knowledge, .. } = situation;
    // A preconditioner has vouched for each in the test of settling.
    if knowledge.has_preconditioner(problem) && goal.settles {
        return at.point.sigma.partition_point(|&sigma| sigma > ROUNDING_SHARE * at.point.top());
    }
    let top = at.point.top();
    let stationarity = at.stationarity(goal.bound);
    let natural = top / goal.gradient_scale;
    let reach = knowledge.curvature.map_or(natural, |curvature| natural.max(1.0 / curvature));
    let within_reach = SPARE_STEPS * reach * stationarity;
    if top <= within_reach && knowledge.experience.has_vanished(&at.point) {
        return 0;
    }
    // Spare directions fade together, so one that is weak vouches for those near it.
    let weakest = at.point.sigma.last().filter(|&&sigma| sigma <= WEAK_SHARE * top);
    let weak = (WEAK_SHARE * top).max(weakest.map_or(0.0, |sigma| sigma / FADING));
    let faint = within_reach.max(ROUNDING_SHARE * top).min(weak);
    at.point.sigma.partition_point(|&sigma| sigma > faint)
}

/// From 1 up, since too low a rank fails fast. A rank with as many unknowns as there are samples
/// would fit noise exactly too, and so shows nothing.
fn telling_ranks(situation: &mut Situation) -> Flow<Range<usize>> {
    let Situation { problem, at, goal, .. } = situation;
    let is_exact =
        at.gradient_norm <= EXACT * goal.tolerance.max(at.stationarity(goal.bound)) && goal.trusts(at.gradient_norm);
    if !is_exact
        || at.rank() <= 1
        || !prior::applies(problem)
        || problem.penalty.is_any()
        || !has_unseen_direction(problem, at)?
    {
        return Ok(0..0);
    }
    Ok(1..1 + (1..at.rank()).take_while(|&rank| problem.overdetermines(rank)).count())
}

impl LowerRank {
    /// A cycle from the next start, unless that is no worse than the iterate already.
    fn set_out(&mut self, situation: &mut Situation) -> Flow<Decision> {
        let Situation { route, problem, at, goal, course, .. } = situation;
        for rank in self.ranks.by_ref() {
            let Some(start) = Iterate::at(problem, at.point.truncated(rank))? else {
                continue;
            };
            if goal.simplifies(at, &start) {
                return Ok(Decision::end(Some(Step { iterate: start, length: 0.0 }), *course));
            }
            let plan = match route {
                Route::DropFaint => Plan::lbfgs(Rank::Hold, 0.0),
                _ => Plan::projection(prior::FULL),
            };
            let tolerance = REFIT_SHARE * at.stationarity(goal.bound).min(goal.tolerance);
            return Ok(Decision::cycle(Order {
                aim: Some(Goal { tolerance, ..**goal }),
                ..Order::new(Some(start), plan, 0.0)
            }));
        }
        Ok(Decision::end(None, *course))
    }
}

impl Strategy for LowerRank {
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision> {
        self.ranks = match situation.route {
            Route::DropFaint => {
                clear_directions(situation).min(situation.goal.held_rank(situation.at))..situation.at.rank()
            }
            _ => telling_ranks(situation)?,
        };
        self.set_out(situation)
    }

    fn review(&mut self, situation: &mut Situation, cycle: Finished) -> Flow<Decision> {
        let Situation { problem, at, goal, .. } = situation;
        // Entries that no sample sees are about as large as the others, unless they have grown wild.
        let is_tame = |end: &Iterate| end.point.squares() * problem.found.density <= INFLATION * at.point.squares();
        let offer = cycle.end.filter(|end| goal.simplifies(at, &end.iterate) && is_tame(&end.iterate));
        // Without variable projection each attempt would be a long one.
        let goes_on =
            situation.route == Route::DropUnseen && situation.may_search && situation.knowledge.projection().is_some();
        if offer.is_some() || !goes_on {
            return Ok(Decision::end(offer, situation.course));
        }
        self.set_out(situation)
    }
}
