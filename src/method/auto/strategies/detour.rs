//! Detours: cycles that set out from another point than the iterate. They count only once they get
//! below the iterate, so the objective never rises.

use super::contract::{Decision, Finished, Order, Route, Situation, Strategy};
use crate::error::Flow;
use crate::geometry::{Iterate, NewDirections, Point};
use crate::linalg::{Random, Svd};
use crate::method::auto::completion::{prior, spikes};
use crate::method::auto::knowledge::Knowledge;

use crate::method::auto::steps::plan::{CycleEnd, Family, Plan, Rank, WEAK_SHARE};
use crate::method::contract::Step;
use crate::method::goal::Goal;
use crate::objective::Problem;

/// After this many steps, a detour ends with its present cycle.
const MAX_STEPS: usize = 600;
/// After this many detours in vain, the spikes are taken to be part of the answer.
pub const MAX_FAILURES: usize = 6;
/// A gradient step along a rival direction is at least this share of the weakest one.
const RIVAL_SHARE: f64 = 0.1;
/// Near a local minimum the tangent part is below this share of the gradient. Steps that are merely slow leave more.
const AT_REST: f64 = 0.1;
/// A rival start leads back to the same minimum if it comes within this share of the way.
const WAY_BACK: f64 = 1e-3;
/// A value within this share of f is the same minimum found again.
pub const SAME_VALUE: f64 = 1e-8;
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
        Self { failures: 0, is_confirmed: false, is_thorough, random: Random::new(seed).fork() }
    }

    /// Whether `end`, where variable projection came to rest, may be a poor minimum. Samples in a
    /// pattern have many, in which parts of X are right but do not fit together. And a
    /// spike that dwarfs all other directions may have run away.
    pub fn wants_random_start(&self, knowledge: &Knowledge, problem: &Problem, end: &Iterate, goal: &Goal) -> bool {
        let has_run_away = || {
            let dwarfs = end.point.sigma.get(1).is_some_and(|&next| next < WEAK_SHARE * end.point.top());
            dwarfs && spikes::first_spike(&end.point) == Some(0)
        };
        let leaves_residual_on_pattern =
            knowledge.projection().is_some_and(|projection| projection.has_pattern) && !goal.trusts(end.gradient_norm);
        !self.is_confirmed
            && end.rank() == goal.bound
            && prior::applies(problem)
            && (leaves_residual_on_pattern || has_run_away())
    }

    /// Whether `end` may be one of the local minima that scarce measurements leave.
    pub fn wants_fresh_start(&self, knowledge: &Knowledge, problem: &Problem, end: &Iterate, goal: &Goal) -> bool {
        let is_at_rest = end.rank() == goal.bound && end.tangent_norm <= AT_REST * end.gradient_norm;
        knowledge.is_scarce(problem) && self.failures < MAX_FAILURES && is_at_rest && goal.suspects(end)
    }

    /// On a positive semidefinite set: a direction that the rank leaves out, though it is worth about
    /// as much as the weakest of X. A local minimum has one.
    fn rival<'s>(&self, situation: &Situation<'s, '_, '_>) -> Option<&'s Svd> {
        let Situation { problem, at, goal, knowledge, .. } = situation;
        let weakest = at.point.sigma.get(goal.bound - 1)? / knowledge.experience.scale?;
        let is_open = problem.variety().new_directions() == NewDirections::Positive
            && !self.is_confirmed
            && self.failures < MAX_FAILURES;

        at.excess.as_ref().filter(|excess| is_open && excess.top() > RIVAL_SHARE * weakest && goal.suspects(at))
    }
}

/// `point` with the `rival` in the place of its weakest direction.
fn swapped(point: &Svd, rival: &Svd) -> Svd {
    let kept = point.basis.left.resized(point.rank() - 1);
    Svd::hermitian(kept.beside(&rival.basis.left), point.sigma.clone())
}

impl Detours {
    fn random_start(&mut self, problem: &Problem, at: &Iterate) -> Flow<Point> {
        Ok(at.point.moved_to(problem.variety().scrambled(problem.context, &at.point, &mut self.random)?))
    }

    /// Where a rival start is, if one is worth making.
    fn rival_start(&mut self, situation: &mut Situation) -> Flow<Option<Point>> {
        let Some(rival) = self.rival(situation) else {
            return Ok(None);
        };
        let Situation { problem, at, knowledge, .. } = situation;
        if self.failures > 0 {
            return Ok(Some(self.random_start(problem, at)?));
        }
        self.is_confirmed = !knowledge.experience.is_rugged(problem, &at.point)?;
        Ok((!self.is_confirmed).then(|| at.point.moved_to(swapped(&at.point, rival))))
    }
}

impl Strategy for Detours {
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision> {
        let at = situation.at;
        // Each failure calls for a stronger prior.
        let stronger = Plan::lbfgs(Rank::Review, prior::FULL * ((2 + self.failures) as f64).sqrt());
        let (start, plan) = match situation.route {
            Route::Random => {
                let problem = &situation.problem;
                (Some(self.random_start(problem, at)?), Plan::projection(prior::FULL))
            }
            Route::Rival => (self.rival_start(situation)?, Plan::lbfgs(Rank::Review, 0.0)),
            Route::Afresh => (Some(at.point.truncated(0)), stronger),
            _ => {
                let may_have_spike = prior::applies(situation.problem) && self.failures < MAX_FAILURES;
                let first = spikes::first_spike(&at.point).filter(|_| may_have_spike);
                (first.map(|first| spikes::above(&at.point, first)), stronger)
            }
        };
        let Some(start) = start else {
            return Ok(Decision::end(None, situation.course));
        };
        let Some(start) = Iterate::at(situation.problem, start)? else {
            return Ok(Decision::end(None, plan));
        };
        let goal = situation.goal;
        let way_back =
            Goal { target_value: at.value + WAY_BACK * (start.value - at.value), ..goal.rough(goal.tolerance) };
        let aim = Some(way_back).filter(|_| situation.route == Route::Rival);
        Ok(Decision::cycle(Order { aim, ..Order::new(Some(start), plan, plan.prior.unwrap_or(0.0)) }))
    }

    fn review(&mut self, situation: &mut Situation, cycle: Finished) -> Flow<Decision> {
        let Finished { order, result, end } = cycle;
        let to_beat = situation.at.value;
        let margin = SAME_VALUE * to_beat.abs();
        let is_random = situation.route == Route::Random;
        let value = end.as_ref().map_or(f64::INFINITY, |end| end.iterate.value);
        let like = if self.is_thorough { SAME_VALUE } else { LIKE_VALUE };
        let is_alike = match order.aim {
            Some(aim) => (to_beat - margin..=aim.target_value).contains(&value),
            None => (value - to_beat).abs() <= like * to_beat.abs(),
        };
        self.is_confirmed |= is_alike && (is_random || (situation.route == Route::Rival && self.failures == 0));
        // To come back to the same value is the best evidence that the spikes are real.
        let failure = if is_random {
            0
        } else if is_alike {
            MAX_FAILURES / 2
        } else {
            1
        };
        if value < to_beat - margin {
            let has_spike = |end: &Step| spikes::first_spike(&end.iterate.point).is_some();
            self.failures += failure * usize::from(end.as_ref().is_some_and(has_spike));
            return Ok(Decision::end(end, result.next_plan()));
        }
        let is_slow = result.ending == CycleEnd::Slow;
        let is_gaining = value < order.start.as_ref().map_or(to_beat, |start| start.value);
        if is_gaining && order.steps < MAX_STEPS && !is_alike && (!is_random || (is_slow && situation.may_search)) {
            // Only a random start is worth the cost of variable projection.
            let plan = match is_slow && !is_random {
                true => Plan { family: Family::Lbfgs, rank: Rank::Review, ..result.done },
                false => result.next_plan(),
            };
            return Ok(Decision::cycle(Order { start: end.map(|end| end.iterate), plan, ..order }));
        }
        self.failures += failure;
        Ok(Decision::end(None, Plan::lbfgs(Rank::Review, 0.0)))
    }
}
