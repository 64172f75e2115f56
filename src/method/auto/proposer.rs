//! Chooses which trial comes next.

use super::driver::Driver;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;

use crate::method::auto::completion::inspect::hidden_density;
use crate::method::auto::completion::{closed_form, prior};
use crate::method::auto::general::metric::Metric;
use crate::method::auto::steps::contract::MAX_STEPS;
use crate::method::auto::steps::plan::{CycleEnd, StepKind};
use crate::method::auto::trials::detour::{Detours, MAX_FAILURES};
use crate::method::auto::trials::lower_rank::LowerRank;
use crate::method::auto::trials::path::Path;
use crate::method::auto::trials::shortcut::Shortcut;
use crate::method::auto::trials::trial::{Direct, Purpose, Route, Scene, Trial, Verdict};
use crate::method::auto::varpro::handover;
use crate::method::contract::{Activity, Advance, Candidate, Method, Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::guard::Proposer;
use crate::method::published::descent::lower;
use crate::objective::Problem;

/// Random starts and lower ranks may take this many times the work of all other steps, or the next
/// many if the caller expects local minima,
const SEARCH_SHARES: (f64, f64) = (2.0, 12.0);
/// and always this many processor cycles, which nobody notices.
const FREE_SEARCH: f64 = 2e7;
/// The steps creep if a cycle's worth of them gains less than this share of f.
const CREEP: f64 = 1e-3;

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
    /// The work of those searches, and the share that they may take.
    searched: f64,
    search_share: f64,
    /// Whether a point has been computed outright, which is tried once.
    has_cut_short: bool,
    /// Whether the steps from the iterate crept when that was last measured, the value then, and the
    /// steps since.
    pace: (bool, f64, usize),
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
            searched: 0.0,
            search_share: if is_thorough {
                SEARCH_SHARES.1
            } else {
                SEARCH_SHARES.0
            },
            has_cut_short: false,
            pace: (false, f64::INFINITY, 0),
            detours: Detours::new(seed, is_thorough),
            lower_rank: LowerRank::new(),
        }
    }

    fn may_search(&self) -> bool {
        self.searched < FREE_SEARCH + self.search_share * (self.driver.work - self.searched)
    }

    /// One step of the agenda in hand. Returns `None` if there is nothing on it.
    fn follow(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<(Snapshot, Verdict)>> {
        let (may_search, work) = (self.may_search(), self.driver.work);
        let (driver, agenda) = (
            &mut self.driver,
            self.challenges.as_mut().unwrap_or(&mut self.main),
        );
        let scene = &mut Scene {
            driver,
            problem,
            at,
            goal,
            may_search,
        };
        scene
            .driver
            .record
            .take_if(|record| record.value >= at.value - goal.noise(at.value));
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
                Route::ClosedForm | Route::Propagated => &mut Shortcut,
                Route::AroundSpike | Route::Afresh | Route::Random | Route::Rival => {
                    &mut self.detours
                }
                Route::DropFaint | Route::DropUnseen => &mut self.lower_rank,
            };
            let (snapshot, verdict) = match is_new {
                true => (
                    Snapshot::of(at, goal.bound, 0.0),
                    purpose.begin(trial, scene)?,
                ),
                false => trial.step(purpose, scene)?,
            };
            if matches!(trial.route, Route::Random | Route::DropUnseen) {
                self.searched += scene.driver.work - work;
            }
            agenda.open.take_if(|_| !verdict.goes_on);
            if !is_new || verdict.offer.is_some() {
                return Ok(Some((snapshot, verdict)));
            }
        }
    }

    /// What follows a trial that has ended at `end`, if not more steps from there.
    fn sequel(&self, problem: &Problem, end: &Iterate, goal: &Goal) -> Option<Route> {
        let (driver, last) = (&self.driver, self.driver.last);
        let has_rested = last.done.steps == StepKind::Varpro
            && last.ending != CycleEnd::Slow
            && last.ending != CycleEnd::Exhausted;
        let doubts = self.may_search() && self.detours.doubts(driver, problem, end, goal);
        let is_stranded = self.detours.is_stranded(driver, problem, end, goal);
        let has_varpro = driver.plans_varpro() || driver.projection.is_some();
        match self.route {
            Route::Random if doubts && !driver.plans_varpro() => Some(Route::Random),
            Route::Direct if !self.has_cut_short && closed_form::is_due(problem, driver.work) => {
                Some(Route::ClosedForm)
            }
            _ if !self.has_cut_short && driver.plans_varpro() && prior::applies(problem) => {
                Some(Route::Propagated)
            }
            Route::Direct if last.ending == CycleEnd::Fading => Some(Route::DropFaint),
            Route::Direct if doubts && has_rested => Some(Route::Random),
            Route::Direct if is_stranded => Some(Route::Afresh),
            Route::Afresh if is_stranded && last.ending == CycleEnd::Reached => Some(Route::Afresh),
            // A spike may be what made the cycle labour.
            Route::Direct
                if last.laboured && (handover::is_dear(problem, end.rank()) || !has_varpro) =>
            {
                Some(Route::AroundSpike)
            }
            _ => None,
        }
    }
}

impl Method for Auto {
    fn begin(&mut self, problem: &mut Problem, start: &Iterate) -> Flow<()> {
        problem.found.density = hidden_density(problem, start)?.unwrap_or(problem.found.density);
        // Entrywise steps level the lines by themselves.
        if !problem.traits.is_general() {
            self.driver.experience.metric = Metric::levelling(&problem.spread);
        }
        Ok(())
    }

    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let (snapshot, Verdict { offer, goes_on }) = loop {
            match self.follow(problem, at, goal)? {
                Some(result) => break result,
                None => self.main.next.push(Route::Direct),
            }
        };
        self.pace.2 += usize::from(self.route == Route::Direct);
        if !goes_on && self.pace.2 >= MAX_STEPS {
            let value = offer.as_ref().map_or(at.value, |offer| offer.0.value);
            self.pace = (self.pace.1 - value < CREEP * value.abs(), value, 0);
            if self.pace.0 {
                self.driver.note_creep();
            }
        }
        if !goes_on {
            let sequel = self.sequel(problem, offer.as_ref().map_or(at, |offer| &offer.0), goal);
            self.has_cut_short |= matches!(sequel, Some(Route::ClosedForm | Route::Propagated));
            self.main.next.extend(sequel);
        }
        Ok(match offer {
            None if goes_on || self.route != Route::Direct => Advance::Within(snapshot),
            offer => offer.into(),
        })
    }

    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        self.challenges.get_or_insert_with(|| {
            let mut next = vec![Route::Rival; MAX_FAILURES];
            next.extend([Route::DropUnseen, Route::DropFaint]);
            Agenda { open: None, next }
        });
        let offer = match self.follow(problem, at, goal)? {
            Some((snapshot, Verdict { offer: None, .. })) => return Ok(Advance::Within(snapshot)),
            Some((_, Verdict { offer, .. })) => {
                problem.context.counts.rank_reductions.tick();
                offer
            }
            None => None,
        };
        self.challenges = None;
        Ok(offer.into())
    }

    fn step_name(&self) -> String {
        let purpose = match self.route {
            Route::Direct => "",
            Route::ClosedForm => return "full SVD".into(),
            Route::Propagated => return "propagation".into(),
            Route::Path => ", larger penalty",
            Route::AroundSpike => ", without spikes",
            Route::Afresh | Route::Rival => ", fresh start",
            Route::Random => ", random start",
            Route::DropFaint | Route::DropUnseen => ", lower rank",
        };
        format!("{}{purpose}", self.driver.step_name)
    }

    fn activity(&self) -> Activity {
        let is_planned = |route| self.main.next.contains(route);
        Activity {
            has_work: self.main.open.is_some()
                || [Route::Random, Route::Afresh, Route::ClosedForm]
                    .iter()
                    .any(is_planned),
            is_slow: matches!(
                self.driver.last.ending,
                CycleEnd::Long(_) | CycleEnd::Slow | CycleEnd::Fading
            ),
            is_creeping: self.pace.0 && self.main.next.is_empty() && !self.driver.plans_varpro(),
            mixes_lines: self.driver.experience.metric.is_learned(),
        }
    }

    fn unsettled(&self, problem: &Problem) -> Result<Option<Candidate>, Error> {
        let mut best = self.driver.best(problem.context)?;
        let other = self.main.open.as_ref().and_then(|trial| trial.penalty);
        if let (Some(other), Some(best), None) = (other, &mut best, &self.challenges) {
            let sigma = &best.point.sigma;
            best.value -= other.on_spectrum(sigma) - problem.penalty.on_spectrum(sigma);
        }
        Ok(lower(best, self.driver.record.clone()))
    }
}

impl Proposer for Auto {
    fn withdraw(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<Step>> {
        (self.main, self.challenges) = Default::default();
        let best = self.driver.best(problem.context)?;
        self.driver.close(problem, best, CycleEnd::Unfinished, goal)
    }

    fn curvature(&self) -> Option<f64> {
        self.driver.curvature
    }
}
