//! Detours: cycles that set out from another point than the iterate. They count only once they get
//! below the iterate, so the objective never rises.

use super::trial::{Purpose, Route, Scene, Trial, Verdict};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Random;
use crate::method::auto::completion::{prior, spikes};
use crate::method::auto::driver::Driver;
use crate::method::auto::steps::contract::WEAK_SHARE;
use crate::method::auto::steps::plan::{CycleEnd, Plan, Rank, StepKind};
use crate::method::contract::Step;
use crate::method::goal::Goal;
use crate::objective::Problem;

/// After this many steps, a detour ends with its present cycle.
const MAX_STEPS: usize = 600;
/// After this many detours in vain, the spikes are taken to be part of the answer.
const MAX_FAILURES: usize = 6;
/// A value within this share of f is the same minimum found again.
const SAME_VALUE: f64 = 1e-8;
/// Unless the search is to be thorough, so is one within this share.
const LIKE_VALUE: f64 = 3e-3;

pub struct Detours {
    /// Those under a stronger prior that lost, or led back to a spike.
    failures: usize,
    /// Whether a random start has found the iterate's minimum again.
    is_confirmed: bool,
    is_thorough: bool,
    random: Random,
}

impl Detours {
    pub fn new(seed: u64, is_thorough: bool) -> Self {
        Self {
            failures: 0,
            is_confirmed: false,
            is_thorough,
            random: Random::new(seed).fork(),
        }
    }

    /// Whether `end`, where curvature steps came to rest, may be a poor minimum. Samples in a
    /// pattern have many, in which parts of X are right but do not fit together. And a
    /// spike that dwarfs all other directions may have run away.
    pub fn doubts(&self, driver: &Driver, problem: &Problem, end: &Iterate, goal: &Goal) -> bool {
        let has_run_away = || {
            let dwarfs = end
                .point
                .sigma
                .get(1)
                .is_some_and(|&next| next < WEAK_SHARE * end.point.top());
            dwarfs && spikes::first_spike(&end.point) == Some(0)
        };
        let is_torn = driver.has_pattern() && !goal.trusts(end.gradient_norm);
        !self.is_confirmed
            && end.rank() == goal.bound
            && prior::applies(problem)
            && (is_torn || has_run_away())
    }

    /// Whether `end` may be one of the local minima that scarce measurements leave.
    pub fn is_stranded(
        &self,
        driver: &Driver,
        problem: &Problem,
        end: &Iterate,
        goal: &Goal,
    ) -> bool {
        driver.is_scarce(problem)
            && self.failures < MAX_FAILURES
            && end.rank() == goal.bound
            && goal.suspects(end)
    }
}

impl Purpose for Detours {
    fn begin(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        let (context, point) = (scene.problem.context, &scene.at.point);
        let start = if trial.route == Route::Random {
            trial.prior = prior::FULL;
            scene.driver.plan = Plan::varpro(trial.prior);
            point.scrambled(context, &mut self.random, scene.problem.is_psd())?
        } else {
            let may_have_spike = prior::applies(scene.problem) && self.failures < MAX_FAILURES;
            let kept = match (trial.route, spikes::first_spike(point)) {
                (Route::Afresh, _) => point.truncated(0),
                (_, Some(first)) if may_have_spike => spikes::above(point, first),
                _ => return Ok(Verdict::end(None)),
            };
            // Each failure calls for a stronger prior.
            trial.prior = prior::FULL * ((2 + self.failures) as f64).sqrt();
            scene.driver.plan = Plan::cheap(Rank::Review, trial.prior);
            kept
        };
        trial.lead = Iterate::at(scene.problem, start)?;
        Ok(Verdict::go_on_if(trial.lead.is_some()))
    }

    fn review(
        &mut self,
        trial: &mut Trial,
        scene: &mut Scene,
        next: Option<Step>,
    ) -> Flow<Verdict> {
        let (to_beat, margin) = (scene.at.value, SAME_VALUE * scene.at.value.abs());
        let (is_random, is_slow) = (
            trial.route == Route::Random,
            scene.driver.last.ending == CycleEnd::Slow,
        );
        let value = next.as_ref().map_or(f64::INFINITY, |next| next.0.value);
        let like = if self.is_thorough {
            SAME_VALUE
        } else {
            LIKE_VALUE
        };
        let is_alike = (value - to_beat).abs() <= like * to_beat.abs();
        self.is_confirmed |= is_random && is_alike;
        // To come back to the same value is the best evidence that the spikes are real.
        let failure = if is_random {
            0
        } else if is_alike {
            MAX_FAILURES / 2
        } else {
            1
        };
        if value < to_beat - margin {
            let has_spike = |next: &Step| spikes::first_spike(&next.0.point).is_some();
            self.failures += failure * usize::from(next.as_ref().is_some_and(has_spike));
            return Ok(Verdict::end(next));
        }
        if value < trial.lead_value(scene)
            && trial.steps < MAX_STEPS
            && !is_alike
            && (!is_random || (is_slow && scene.may_search))
        {
            if !is_random && is_slow {
                scene.driver.plan = Plan {
                    steps: StepKind::Cheap,
                    rank: Rank::Review,
                    ..scene.driver.last.done
                };
            }
            trial.lead = next.map(|next| next.0);
            return Ok(Verdict::go_on_if(true));
        }
        self.failures += failure;

        scene.driver.plan = Plan::cheap(Rank::Review, 0.0);
        Ok(Verdict::end(None))
    }
}
