//! Looks for a point of lower rank that is as good as a stationary one.

use std::ops::Range;

use super::trial::{Purpose, Route, Scene, Trial, Verdict};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::method::auto::completion::inspect::has_unseen_direction;
use crate::method::auto::completion::prior;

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
pub struct LowerRank {
    /// The ranks that are left to try.
    ranks: Range<usize>,
    /// The driver's plan before the trial.
    resume: Plan,
}

/// How many directions are not too faint for the tolerance to vouch for.
fn clear_directions(
    Scene {
        driver,
        problem,
        at,
        goal,
        ..
    }: &Scene,
) -> usize {
    // A preconditioner has vouched for each in the test of settling.
    if problem.has_preconditioner() && goal.settles {
        return at
            .point
            .sigma
            .partition_point(|&sigma| sigma > ROUNDING_SHARE * at.point.top());
    }
    let (top, stationarity) = (at.point.top(), at.stationarity(goal.bound));
    let natural = top / goal.gradient_scale;
    let reach = driver
        .curvature
        .map_or(natural, |curvature| natural.max(1.0 / curvature));
    // Spare directions fade together, so one that is weak vouches for those near it.
    let weakest = at
        .point
        .sigma
        .last()
        .filter(|&&sigma| sigma <= WEAK_SHARE * top);
    let weak = (WEAK_SHARE * top).max(weakest.map_or(0.0, |sigma| sigma / FADING));
    let faint = (SPARE_STEPS * reach * stationarity)
        .max(ROUNDING_SHARE * top)
        .min(weak);
    at.point.sigma.partition_point(|&sigma| sigma > faint)
}

/// From 1 up, since too low a rank fails fast. A rank with as many unknowns as there are samples
/// would fit noise exactly too, and so shows nothing.
fn telling_ranks(
    Scene {
        problem, at, goal, ..
    }: &mut Scene,
) -> Flow<Range<usize>> {
    let is_exact = at.gradient_norm <= EXACT * goal.tolerance.max(at.stationarity(goal.bound))
        && goal.trusts(at.gradient_norm);
    if !is_exact
        || at.rank() <= 1
        || !prior::applies(problem)
        || problem.penalty.is_any()
        || !has_unseen_direction(problem, at)?
    {
        return Ok(0..0);
    }
    Ok(1..1
        + (1..at.rank())
            .take_while(|&rank| problem.overdetermines(rank))
            .count())
}

impl LowerRank {
    pub fn new() -> Self {
        Self {
            ranks: 0..0,
            resume: Plan::cheap(Rank::Review, 0.0),
        }
    }

    /// Sets the trial going from the next start, unless that is no worse than the iterate already.
    fn set_out(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        let (at, goal) = (scene.at, scene.goal);
        for rank in self.ranks.by_ref() {
            let Some(start) = Iterate::at(scene.problem, at.point.truncated(rank))? else {
                continue;
            };
            if goal.simplifies(at, &start) {
                return Ok(Verdict::end(Some(Step(start, 0.0))));
            }
            let tolerance = REFIT_SHARE * at.stationarity(goal.bound).min(goal.tolerance);
            (trial.lead, trial.aim) = (Some(start), Some(Goal { tolerance, ..*goal }));
            scene.driver.plan = match trial.route {
                Route::DropFaint => Plan::cheap(Rank::Hold, 0.0),
                _ => Plan::varpro(prior::FULL),
            };
            return Ok(Verdict::go_on_if(true));
        }
        Ok(Verdict::end(None))
    }
}

impl Purpose for LowerRank {
    fn begin(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        self.ranks = match trial.route {
            Route::DropFaint => {
                clear_directions(scene).min(scene.goal.held_rank(scene.at))..scene.at.rank()
            }
            _ => telling_ranks(scene)?,
        };
        self.resume = scene.driver.plan;
        self.set_out(trial, scene)
    }

    fn review(
        &mut self,
        trial: &mut Trial,
        scene: &mut Scene,
        next: Option<Step>,
    ) -> Flow<Verdict> {
        scene.driver.plan = self.resume;
        let Scene {
            problem, at, goal, ..
        } = scene;
        // Entries that no sample sees are about as large as the others, unless they have grown wild.
        let is_tame = |next: &Iterate| {
            next.point.squares() * problem.found.density <= INFLATION * at.point.squares()
        };
        let offer = next.filter(|next| goal.simplifies(at, &next.0) && is_tame(&next.0));
        // Without variable projection each attempt would be a long one.
        let goes_on = trial.route == Route::DropUnseen
            && scene.may_search
            && scene.driver.projection.is_some();
        if offer.is_some() || !goes_on {
            return Ok(Verdict::end(offer));
        }
        self.set_out(trial, scene)
    }
}
