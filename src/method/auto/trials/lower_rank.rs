//! Looks for a point of lower rank that is as good as a stationary one.

use std::ops::Range;

use super::trial::{Purpose, Route, Scene, Trial, Verdict};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Random;
use crate::method::auto::completion::inspect::has_unseen_direction;
use crate::method::auto::completion::prior;
use crate::method::auto::driver::Driver;
use crate::method::auto::steps::plan::{Plan, Rank};
use crate::method::contract::Step;
use crate::method::goal::Goal;

/// A direction may be spare if it is within this many gradient steps of zero,
const SPARE_STEPS: f64 = 100.0;
/// and always if it is below this share of the strongest,
const ROUNDING_SHARE: f64 = 1e-13;
/// but never if it is above this share.
pub const WEAK_SHARE: f64 = 1e-3;
/// A refit at a lower rank aims at this share of the stationarity that it has to beat.
const REFIT_SHARE: f64 = 0.1;
/// A fit counts as exact if its whole gradient is within this many times the tolerance.
const EXACT: f64 = 1e3;
/// Each start finds the exact fit more often than not.
const RANDOM_STARTS: usize = 3;
/// A search ends after this many processor cycles: a few seconds.
const MAX_WORK: f64 = 5e9;

/// Where a block of X has no sample, a direction that lies within it changes no term of f, and may
/// have any size. So an exact fit is refitted at lower ranks, each for one cycle.
pub struct LowerRank {
    random: Random,
    /// The rank at which an early search was last made.
    searched_rank: usize,
    /// The ranks that are left to try. From the iterate's own on, each stands for a random start at
    /// one less.
    attempts: Range<usize>,
    max_work: f64,
    /// The driver's plan before the trial.
    resume: Plan,
}

fn work(driver: &Driver) -> Option<f64> {
    driver
        .projection
        .as_ref()
        .map(|projection| projection.work())
}

/// How many directions are not too faint for the tolerance to vouch for.
fn clear_directions(
    Scene {
        driver, at, goal, ..
    }: &Scene,
) -> usize {
    let (top, stationarity) = (at.point.top(), at.stationarity(goal.bound));
    let natural = top / goal.gradient_scale;
    let reach = driver
        .curvature
        .map_or(natural, |curvature| natural.max(1.0 / curvature));
    let faint = (SPARE_STEPS * reach * stationarity)
        .max(ROUNDING_SHARE * top)
        .min(WEAK_SHARE * top);
    at.point.sigma.partition_point(|&sigma| sigma > faint)
}

impl LowerRank {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random::new(!seed),
            searched_rank: 0,
            attempts: 0..0,
            max_work: 0.0,
            resume: Plan::cheap(Rank::Review, 0.0),
        }
    }

    /// A search goes from rank 1 up, since too low a rank fails fast, and ends with random starts.
    fn ranks(&mut self, route: Route, scene: &mut Scene) -> Flow<Range<usize>> {
        let (at, goal, rank) = (scene.at, scene.goal, scene.at.rank());
        if route == Route::DropFaint {
            let kept = clear_directions(scene);
            return Ok(kept..rank.min(kept + 1));
        }
        let is_due = if route == Route::DropEarly {
            !goal.suspects(at) && std::mem::replace(&mut self.searched_rank, rank) != rank
        } else {
            at.gradient_norm <= EXACT * goal.tolerance.max(at.stationarity(goal.bound))
                && goal.trusts(at.gradient_norm)
        };
        let has_pattern = scene
            .driver
            .projection
            .as_ref()
            .is_some_and(|projection| projection.has_pattern());
        Ok(if !is_due || rank <= 1 || scene.problem.penalty.is_any() {
            0..0
        } else if has_unseen_direction(scene.problem, at)? {
            1..rank + RANDOM_STARTS
        } else if has_pattern && route == Route::DropUnseen {
            rank - 1..rank
        } else {
            0..0
        })
    }

    /// Sets the trial going from the next start, unless that is no worse than the iterate already.
    fn set_out(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        let (at, goal) = (scene.at, scene.goal);
        for rank in self.attempts.by_ref() {
            let mut start = at.point.truncated(rank.min(at.rank() - 1));
            if rank >= at.rank() {
                start = start.scrambled(scene.problem.context, &mut self.random)?;
            }
            let Some(start) = Iterate::at(scene.problem, start)? else {
                continue;
            };
            if start.value <= at.value {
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
        self.attempts = self.ranks(trial.route, scene)?;
        (self.resume, self.max_work) = (
            scene.driver.plan,
            work(scene.driver).unwrap_or(0.0) + MAX_WORK,
        );
        self.set_out(trial, scene)
    }

    fn review(
        &mut self,
        trial: &mut Trial,
        scene: &mut Scene,
        next: Option<Step>,
    ) -> Flow<Verdict> {
        scene.driver.plan = self.resume;
        let offer = next.filter(|next| scene.goal.simplifies(scene.at, &next.0));
        // Without variable projection each attempt would be a long one.
        if offer.is_some() || work(scene.driver).is_none_or(|work| work > self.max_work) {
            return Ok(Verdict::end(offer));
        }
        self.set_out(trial, scene)
    }
}
