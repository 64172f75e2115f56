//! Chooses which trial comes next.

use super::driver::Driver;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::linalg::Pair;
use crate::method::auto::completion::inspect::hidden_density;
use crate::method::auto::completion::{inspect, separation};
use crate::method::auto::steps::plan::{CycleEnd, CycleResult, Plan, Rank, StepKind};
use crate::method::auto::trials::detour::Detours;
use crate::method::auto::trials::lower_rank::{LowerRank, WEAK_SHARE};
use crate::method::auto::trials::path::Path;
use crate::method::auto::trials::trial::{Direct, Purpose, Route, Scene, Trial, Verdict};
use crate::method::auto::varpro::handover;
use crate::method::contract::{Advance, Candidate, Method, Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::guard::Proposer;
use crate::objective::Problem;

/// The open trial, and those that are to follow it, last first.
#[derive(Default)]
struct Agenda {
    open: Option<Trial>,
    next: Vec<Route>,
}

pub struct Auto {
    driver: Driver,
    /// The trials that lead to a stationary point, and those that challenge it.
    main: Agenda,
    challenges: Option<Agenda>,
    /// That of the latest step.
    route: Route,
    detours: Detours,
    lower_rank: LowerRank,
}

impl Auto {
    /// A caller who has asked for restarts expects local minima, and gets a thorough search.
    pub fn new(seed: u64, is_thorough: bool) -> Self {
        Self {
            driver: Driver::new(seed),
            main: Agenda {
                open: None,
                next: vec![Route::Path],
            },
            challenges: None,
            route: Route::Direct,
            detours: Detours::new(seed, is_thorough),
            lower_rank: LowerRank::new(seed),
        }
    }

    /// One step of the agenda in hand. Returns `None` if there is nothing on it.
    fn follow(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<(Snapshot, Verdict)>> {
        let (driver, agenda) = (
            &mut self.driver,
            self.challenges.as_mut().unwrap_or(&mut self.main),
        );
        let scene = &mut Scene {
            driver,
            problem,
            at,
            goal,
        };
        loop {
            let is_new = agenda.open.is_none();
            agenda.open = agenda
                .open
                .take()
                .or_else(|| agenda.next.pop().map(Trial::new));
            let Some(trial) = &mut agenda.open else {
                return Ok(None);
            };
            self.route = trial.route;
            let purpose: &mut dyn Purpose = match trial.route {
                Route::Direct => &mut Direct,
                Route::Path => &mut Path,
                Route::AroundSpike | Route::Random => &mut self.detours,
                Route::DropFaint | Route::DropUnseen | Route::DropEarly => &mut self.lower_rank,
            };
            let (snapshot, verdict) = match is_new {
                true => (
                    Snapshot::of(at, goal.bound, 0.0),
                    purpose.begin(trial, scene)?,
                ),
                false => trial.step(purpose, scene)?,
            };
            agenda.open.take_if(|_| !verdict.goes_on);
            if !is_new || verdict.offer.is_some() {
                return Ok(Some((snapshot, verdict)));
            }
        }
    }

    /// Plans what follows a trial that has ended with this `offer`.
    fn plan_sequel(&mut self, problem: &Problem, at: &Iterate, offer: Option<&Step>, goal: &Goal) {
        let (driver, end) = (&mut self.driver, offer.map_or(at, |offer| &offer.0));
        let CycleResult {
            ending,
            laboured,
            done,
        } = driver.last;
        let has_rested = done.steps == StepKind::Varpro
            && matches!(
                ending,
                CycleEnd::Reached | CycleEnd::Stuck | CycleEnd::Wasteful
            );
        let doubts = self.detours.doubts(driver, problem, end, goal);
        let has_varpro = driver.plans_varpro() || driver.projection.is_some();
        match self.route {
            Route::Direct if has_rested && doubts => self.main.next.push(Route::Random),
            Route::Random if !driver.plans_varpro() && doubts => self.main.next.push(Route::Random),
            // A spare direction or a spike may be what made the cycle labour.
            Route::Direct
                if laboured && (handover::is_dear(problem, end.rank()) || !has_varpro) =>
            {
                self.main.next = vec![Route::AroundSpike, Route::DropEarly]
            }
            Route::DropEarly if offer.is_some() => {
                self.main.next.clear();
                driver.plan = Plan::cheap(Rank::Review, 0.0);
            }
            _ => {}
        }
    }

    /// Where the cone cannot serve, the sketch proposes a direction to swap for the weakest.
    fn exchange(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
        if at.rank() < goal.bound {
            return Ok(None);
        }
        let suspect =
            goal.suspects(at) || at.point.sigma[goal.bound - 1] <= WEAK_SHARE * at.point.top();
        let at_kink = !problem.penalty.is_smooth() && goal.is_near_lower_rank(&at.point);
        if at_kink || (problem.norm_is_costly() && suspect) {
            return self.driver.growth.exchange(problem, at, goal);
        }
        Ok(None)
    }
}

impl Method for Auto {
    fn begin(&mut self, problem: &mut Problem, start: &Iterate) -> Flow<()> {
        problem.found.density = hidden_density(problem, start)?.unwrap_or(problem.found.density);
        Ok(())
    }

    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let (snapshot, Verdict { offer, goes_on }) = loop {
            match self.follow(problem, at, goal)? {
                Some(result) => break result,
                None => self.main.next.push(Route::Direct),
            }
        };
        if !goes_on {
            self.plan_sequel(problem, at, offer.as_ref(), goal);
        }
        Ok(match offer {
            None if goes_on || self.route != Route::Direct => Advance::Within(snapshot),
            offer => offer.into(),
        })
    }

    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let next = vec![Route::DropUnseen, Route::DropFaint];
        self.challenges.get_or_insert(Agenda { open: None, next });
        let offer = match self.follow(problem, at, goal)? {
            Some((snapshot, Verdict { offer: None, .. })) => return Ok(Advance::Within(snapshot)),
            Some((_, Verdict { offer, .. })) => {
                problem.context.counts.rank_reductions.tick();
                offer
            }
            None => self.exchange(problem, at, goal)?,
        };
        self.challenges = None;
        Ok(offer.into())
    }

    fn step_name(&self) -> String {
        let purpose = match self.route {
            Route::Direct => "",
            Route::Path => ", larger penalty",
            Route::AroundSpike => ", without spikes",
            Route::Random => ", random start",
            Route::DropFaint | Route::DropUnseen | Route::DropEarly => ", lower rank",
        };
        format!("{}{purpose}", self.driver.step_name)
    }

    fn is_busy(&self, goal: &Goal) -> bool {
        let is_slow = matches!(self.driver.last.ending, CycleEnd::Long(_) | CycleEnd::Slow);
        self.main.open.is_some()
            || self.main.next.contains(&Route::Random)
            || (goal.settles && is_slow)
    }

    fn line_error(&self, problem: &mut Problem, at: &Iterate) -> Flow<f64> {
        inspect::line_error(problem, at)
    }

    fn runaways(&self, problem: &mut Problem, at: &Iterate, is_last: bool) -> Flow<Pair<usize>> {
        separation::runaways(problem, at, is_last)
    }

    fn unsettled(&self, problem: &Problem) -> Result<Option<Candidate>, Error> {
        let mut best = self.driver.best(problem.context)?;
        let other = self.main.open.as_ref().and_then(|trial| trial.penalty);
        if let (Some(other), Some(best), None) = (other, &mut best, &self.challenges) {
            let sigma = &best.point.sigma;
            best.value -= other.on_spectrum(sigma) - problem.penalty.on_spectrum(sigma);
        }
        Ok(best)
    }
}

impl Proposer for Auto {
    fn withdraw(&mut self, problem: &mut Problem) -> Flow<Option<Step>> {
        (self.main, self.challenges) = Default::default();
        self.driver.close(problem, CycleEnd::Unfinished)
    }

    fn curvature(&self) -> Option<f64> {
        self.driver.curvature
    }
}
