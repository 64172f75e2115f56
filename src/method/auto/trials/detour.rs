//! Detours: cycles that set out from another point than the iterate. They count only once they get
//! below the iterate, so the objective never rises.

use super::trial::{Purpose, Route, Scene, Trial, Verdict};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Random, Svd};
use crate::method::auto::completion::{prior, spikes};
use crate::method::auto::driver::Driver;

use crate::method::auto::steps::plan::{CycleEnd, Plan, Rank, StepKind, WEAK_SHARE};
use crate::method::contract::Step;
use crate::method::goal::Goal;
use crate::objective::Problem;

/// After this many steps, a detour ends with its present cycle.
const MAX_STEPS: usize = 600;
/// After this many detours in vain, the spikes are taken to be part of the answer.
pub const MAX_FAILURES: usize = 6;
/// A gradient step along a rival direction is at least this share of the weakest one.
const RIVAL_SHARE: f64 = 0.1;
/// A rival start leads back to the same minimum if it comes within this share of the way.
const WAY_BACK: f64 = 1e-3;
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

    /// On a positive semidefinite set: a direction that the rank leaves out, though it is worth about
    /// as much as the weakest of X. A local minimum has one.
    fn rival<'s>(&self, scene: &Scene<'s, '_, '_>) -> Option<&'s Svd> {
        let Scene {
            driver,
            problem,
            at,
            goal,
            ..
        } = scene;
        let weakest = at.point.sigma.get(goal.bound - 1)? / driver.experience.scale?;
        let is_open = problem.is_psd() && !self.is_confirmed && self.failures < MAX_FAILURES;

        at.excess
            .as_ref()
            .filter(|excess| is_open && excess.top() > RIVAL_SHARE * weakest && goal.suspects(at))
    }
}

/// `point` with the `rival` in the place of its weakest direction.
fn swapped(point: &Svd, rival: &Svd) -> Svd {
    let kept = point.basis.left.resized(point.rank() - 1);
    Svd::hermitian(kept.beside(&rival.basis.left), point.sigma.clone())
}

impl Purpose for Detours {
    fn begin(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        let (context, point) = (scene.problem.context, &scene.at.point);
        let start = if trial.route == Route::Random {
            trial.prior = prior::FULL;
            scene.driver.plan = Plan::varpro(trial.prior);
            point.scrambled(context, &mut self.random, scene.problem.is_psd())?
        } else if trial.route == Route::Rival {
            let Some(rival) = self.rival(scene) else {
                return Ok(Verdict::end(None));
            };
            if self.failures == 0 && !scene.driver.experience.is_rugged(scene.problem, point)? {
                self.is_confirmed = true;
                return Ok(Verdict::end(None));
            }
            scene.driver.plan = Plan::cheap(Rank::Review, 0.0);
            match self.failures {
                0 => swapped(point, rival),
                _ => point.scrambled(context, &mut self.random, true)?,
            }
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
        if let (Route::Rival, Some(lead)) = (trial.route, &trial.lead) {
            let target_value = scene.at.value + WAY_BACK * (lead.value - scene.at.value);
            trial.aim = Some(Goal {
                target_value,
                ..scene.goal.rough(scene.goal.tolerance)
            });
        }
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
        let is_alike = match trial.aim {
            Some(aim) => (to_beat - margin..=aim.target_value).contains(&value),
            None => (value - to_beat).abs() <= like * to_beat.abs(),
        };
        self.is_confirmed |=
            is_alike && (is_random || (trial.route == Route::Rival && self.failures == 0));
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
