//! Detours: cycles that set out from another point than the iterate. They count only once they get
//! below the iterate, so the objective never rises.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Random, Svd};
use crate::method::auto::completion::{prior, spikes};
use crate::method::auto::driver::{Driver, Turn};
use crate::method::auto::steps::plan::{CycleEnd, Plan, Rank, StepKind};
use crate::method::contract::{Snapshot, Step};
use crate::method::goal::Goal;
use crate::objective::Problem;

/// After this many steps, a detour ends with its present cycle.
const MAX_STEPS: usize = 600;
/// After this many detours in vain, the spikes are taken to be part of the answer.
const MAX_FAILURES: usize = 6;
/// The most random starts, and the processor cycles of curvature steps after which none is begun:
/// a few seconds. Each start finds the best minimum of a pattern about half the time.
const STARTS: (usize, f64) = (3, 5e9);
/// The same for a hard pattern, where restarts would otherwise agree too soon on a poor minimum.
const THOROUGH_STARTS: (usize, f64) = (8, 2e10);
/// A value within this share of f is the same minimum found again.
const SAME_VALUE: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// A copy of the iterate without its spikes.
    Trimmed,
    Random,
}

pub struct Detour {
    origin: Origin,
    /// Where its next cycle starts.
    lead: Iterate,
    /// The value at the iterate.
    to_beat: f64,
    prior: f64,
    steps: usize,
}

pub enum Fate {
    Open(Snapshot),
    Won(Box<Step>),
    Tied,
    Lost,
}

/// Decides whether another detour is worth taking.
pub struct Detours {
    /// Those around a spike that lost, or led back to one.
    failures: usize,
    /// The random starts that are left. None is once a minimum has been found twice.
    starts: usize,
    max_work: f64,
    random: Random,
}

impl Detours {
    pub fn new(seed: u64, is_thorough: bool) -> Self {
        let (starts, max_work) = if is_thorough { THOROUGH_STARTS } else { STARTS };
        Self {
            failures: 0,
            starts,
            max_work,
            random: Random::new(seed).fork(),
        }
    }

    /// A detour if `at` has a spike. Each failure calls for a stronger prior, and the two ways to
    /// remove a spike take turns.
    pub fn around_spike(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        at: &Iterate,
    ) -> Flow<Option<Detour>> {
        if !prior::applies(problem) || self.failures >= MAX_FAILURES {
            return Ok(None);
        }
        let Some(first) = spikes::first_spike(&at.point) else {
            return Ok(None);
        };
        let start = match self.failures % 2 {
            0 => spikes::trimmed(problem.context, &at.point, first)?,
            _ => spikes::above(&at.point, first),
        };
        let prior = prior::FULL * ((2 + self.failures) as f64).sqrt();
        driver.plan(Plan::cheap(Rank::Review, prior));
        Detour::new(problem, Origin::Trimmed, start, at, prior)
    }

    /// Whether `end`, where curvature steps came to rest, may be a poor minimum. Samples in a
    /// pattern have many, in which parts of X are right but do not fit together.
    pub fn doubts(&self, driver: &Driver, problem: &Problem, end: &Iterate, goal: &Goal) -> bool {
        let has_pattern = driver.projection().is_some_and(|projection| {
            projection.has_pattern() && projection.work() < self.max_work
        });
        let has_residual = !goal.trusts(end.gradient_norm) && end.rank() == goal.bound;
        self.starts > 0 && has_pattern && has_residual && prior::applies(problem)
    }

    pub fn at_random(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        at: &Iterate,
    ) -> Flow<Option<Detour>> {
        self.starts = self.starts.saturating_sub(1);
        let start = at.point.scrambled(problem.context, &mut self.random)?;
        let prior = prior::FULL;
        driver.plan(Plan::varpro(prior));
        Detour::new(problem, Origin::Random, start, at, prior)
    }

    pub fn record(&mut self, detour: &Detour, fate: Fate) -> Fate {
        match (detour.origin, &fate) {
            (Origin::Trimmed, Fate::Won(next)) => {
                self.failures += usize::from(spikes::first_spike(&next.0.point).is_some())
            }
            (Origin::Trimmed, Fate::Tied | Fate::Lost) => self.failures += 1,
            (Origin::Random, Fate::Tied) => self.starts = 0,
            _ => {}
        }
        fate
    }
}

impl Detour {
    fn new(
        problem: &mut Problem,
        origin: Origin,
        start: Svd,
        at: &Iterate,
        prior: f64,
    ) -> Flow<Option<Self>> {
        Ok(Iterate::at(problem, start)?.map(|lead| Self {
            origin,
            lead,
            to_beat: at.value,
            prior,
            steps: 0,
        }))
    }

    pub fn is_random(&self) -> bool {
        self.origin == Origin::Random
    }

    /// One step.
    pub fn follow(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        goal: &Goal,
    ) -> Flow<Fate> {
        let margin = SAME_VALUE * self.to_beat.abs();
        loop {
            self.steps += 1;
            let outcome = match driver.turn(problem, &self.lead, goal, self.prior)? {
                Turn::Stepped(snapshot) => return Ok(Fate::Open(snapshot)),
                Turn::Ended(outcome) => outcome,
            };
            let may_go_on =
                self.steps < MAX_STEPS && (!self.is_random() || outcome.ending == CycleEnd::Slow);
            let fate = match outcome.next {
                Some(next) if next.0.value < self.to_beat - margin => {
                    return Ok(Fate::Won(Box::new(next)));
                }
                Some(Step(lead, _)) if lead.value < self.lead.value && may_go_on => {
                    if !self.is_random() && outcome.ending == CycleEnd::Slow {
                        driver.plan(Plan {
                            steps: StepKind::Cheap,
                            rank: Rank::Review,
                            ..outcome.done
                        });
                    }
                    self.lead = lead;
                    continue;
                }
                Some(next) if next.0.value <= self.to_beat + margin => Fate::Tied,
                _ => Fate::Lost,
            };
            driver.plan(Plan::cheap(Rank::Review, 0.0));
            return Ok(fate);
        }
    }
}
