//! Owns the state of `auto`. It asks a strategy for a decision, and applies it.

use super::completion::{closed_form, prior};
use super::driver::{Driver, Running};
use super::general::metric::Metric;
use super::general::slack_guide::SlackGuide;
use super::notebook::Notebook;
use super::sequel::{SequelFacts, sequel};
use super::steps::contract::MAX_STEPS;
use super::steps::plan::{CycleEnd, CycleResult, Family, Plan};
use super::strategies::contract::{Decision, Finished, Next, Order, Route, Situation, Strategy};
use super::strategies::detour::{Detours, MAX_FAILURES};
use super::strategies::direct::Direct;
use super::strategies::lower_rank::LowerRank;
use super::strategies::penalty_path::PenaltyPath;
use super::strategies::shortcut::{Shortcut, may_propagate};
use super::strategies::spare_rank::SpareRank;
use super::varpro::handover;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::method::contract::{Activity, Advance, Candidate, Method, Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::guard::Proposer;
use crate::method::published::descent::lower;
use crate::objective::Problem;

/// Random starts and lower ranks may take this many times the work of all other steps,
const SEARCH_SHARE: f64 = 2.0;
/// or this many if the caller expects local minima,
const THOROUGH_SEARCH_SHARE: f64 = 12.0;
/// and always this many processor cycles, which nobody notices.
const FREE_SEARCH: f64 = 2e7;
/// The steps creep if a cycle's worth of them gains less than this share of f.
const CREEP: f64 = 1e-3;

/// A trial that has a cycle to run.
struct Trial {
    route: Route,
    order: Order,
    /// From the cycle's first step on.
    running: Option<Running>,
}

/// The open trial, and those that are to follow it, last first.
#[derive(Default)]
struct Agenda {
    open: Option<Trial>,
    next: Vec<Route>,
}

/// The result of one iteration.
struct Iteration {
    snapshot: Snapshot,
    offer: Option<Step>,
}

/// Watches what the steps from the iterate gain over several cycles, each too short to tell by itself.
struct Creep {
    is_creeping: bool,
    /// The objective when that was last judged, and the steps since.
    value: f64,
    steps: usize,
}

pub struct Auto {
    driver: Driver,
    /// The plan for the next steps from the iterate.
    course: Plan,
    main: Agenda,
    /// While a point is being challenged.
    challenges: Option<Agenda>,
    /// The route and the name of the latest step, and how the latest cycle went.
    route: Route,
    step_name: &'static str,
    last: CycleResult,
    /// The lowest end of a cycle, until an iterate is as low. f may fail, or the solve be stopped, before it becomes one.
    record: Option<Candidate>,
    /// The work of random starts and lower ranks, and the share that they may take.
    searched: f64,
    search_share: f64,
    /// Whether a point has been computed outright, which is tried once.
    has_tried_shortcut: bool,
    creep: Creep,
    detours: Detours,
    lower_rank: LowerRank,
    spare_rank: SpareRank,
    notebook: Notebook,
}

impl Auto {
    /// A caller who has asked for restarts expects local minima, and gets a thorough search.
    pub fn new(seed: u64, is_thorough: bool, notebook: Notebook) -> Self {
        Self {
            driver: Driver::new(seed),
            course: Plan::FIRST,
            main: Agenda { open: None, next: vec![Route::PenaltyPath] },
            challenges: None,
            route: Route::Direct,
            step_name: "no step",
            last: CycleResult { ending: CycleEnd::Reached, is_long: false, done: Plan::FIRST },
            record: None,
            searched: 0.0,
            search_share: if is_thorough { THOROUGH_SEARCH_SHARE } else { SEARCH_SHARE },
            has_tried_shortcut: false,
            creep: Creep { is_creeping: false, value: f64::INFINITY, steps: 0 },
            detours: Detours::new(seed, is_thorough),
            lower_rank: LowerRank::default(),
            spare_rank: SpareRank::default(),
            notebook,
        }
    }

    fn agenda(&mut self) -> &mut Agenda {
        self.challenges.as_mut().unwrap_or(&mut self.main)
    }

    fn may_search(&self) -> bool {
        self.searched < FREE_SEARCH + self.search_share * (self.driver.work() - self.searched)
    }

    fn plans_projection(&self) -> bool {
        self.course.family == Family::Projection && self.driver.knowledge.may_project()
    }

    /// One iteration of the agenda in hand: a step, or an offer that needs none. `None` if nothing is on it.
    fn iterate(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Iteration>> {
        self.record.take_if(|record| record.value >= at.value - goal.noise(at.value));
        let may_search = self.may_search();
        while self.agenda().open.is_none() {
            let Some(route) = self.agenda().next.pop() else {
                return Ok(None);
            };
            self.route = route;
            if route == Route::Propagated && may_propagate(problem, goal) {
                self.driver.knowledge.test_separability(problem, at)?;
            }
            let decision = self.consult(problem, at, goal, may_search, None)?;
            if let Some(offer) = self.apply(decision) {
                return Ok(Some(Iteration { snapshot: Snapshot::of(at, goal.bound, 0.0), offer: Some(offer) }));
            }
        }
        let (snapshot, ending) = self.step(problem, at, goal)?;
        let Some(ending) = ending else {
            return Ok(Some(Iteration { snapshot, offer: None }));
        };
        let finished = self.close(problem, goal, ending)?;
        let decision = self.consult(problem, at, goal, may_search, finished)?;
        // Only what the strategy offers outlives the cycle.
        Ok(Some(Iteration { snapshot: Snapshot { lowest: at.value, ..snapshot }, offer: self.apply(decision) }))
    }

    /// The decision of the present route's strategy, after a `finished` cycle or before the first.
    fn consult(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        may_search: bool,
        finished: Option<Finished>,
    ) -> Flow<Decision> {
        let strategy: &mut dyn Strategy = match self.route {
            Route::Direct => &mut Direct,
            Route::PenaltyPath => &mut PenaltyPath,
            Route::ClosedForm | Route::Propagated => &mut Shortcut,
            Route::AroundSpike | Route::Afresh | Route::Random | Route::Rival => &mut self.detours,
            Route::DropFaint | Route::DropUnseen => &mut self.lower_rank,
            Route::SpareRank => &mut self.spare_rank,
        };
        let situation = &mut Situation {
            route: self.route,
            problem,
            at,
            goal,
            knowledge: &self.driver.knowledge,
            course: self.course,
            may_search,
        };
        match finished {
            Some(cycle) => strategy.review(situation, cycle),
            None => strategy.begin(situation),
        }
    }

    /// Applies a decision, and returns its offer. Nothing else opens a trial or sets the course.
    fn apply(&mut self, decision: Decision) -> Option<Step> {
        match decision.next {
            Next::Cycle(order) => self.agenda().open = Some(Trial { route: self.route, order: *order, running: None }),
            Next::End(course) => self.course = course,
        }
        decision.offer
    }

    /// One step of the open trial, and how its cycle ends if it does.
    fn step(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<(Snapshot, Option<CycleEnd>)> {
        let agenda = self.challenges.as_mut().unwrap_or(&mut self.main);
        let Trial { route, order, running } = agenda.open.as_mut().expect("a trial is open");
        let driver = &mut self.driver;
        let work = driver.work();
        let aim = order.aim.as_ref().unwrap_or(goal);
        self.route = *route;
        order.steps += 1;
        let ending = problem.under(order.penalty.unwrap_or(problem.penalty), |problem| {
            let running = match running {
                Some(running) => running,
                None => running.insert(driver.open(
                    problem,
                    order.start.as_ref().unwrap_or(at),
                    aim,
                    order.plan,
                    order.new_rank_prior,
                    *route == Route::Afresh,
                )?),
            };
            self.step_name = running.name().unwrap_or(self.step_name);
            driver.step(problem, running, aim)
        })?;
        if matches!(route, Route::Random | Route::DropUnseen) {
            self.searched += driver.work() - work;
        }
        let mut snapshot = running
            .as_ref()
            .and_then(|running| running.snapshot(problem, aim))
            .unwrap_or(Snapshot::of(at, aim.bound, 0.0));
        if !order.is_genuine() {
            snapshot.lowest = at.value;
            snapshot.rank = snapshot.rank.min(goal.bound);
        }
        Ok((snapshot, ending))
    }

    /// Ends the open trial's cycle, if there is one.
    fn close(&mut self, problem: &mut Problem, goal: &Goal, ending: CycleEnd) -> Flow<Option<Finished>> {
        let Some(Trial { order, running: Some(running), .. }) = self.agenda().open.take() else {
            return Ok(None);
        };
        let best = running.best(problem.context)?;
        // The cycle's memory is freed before its end takes more.
        let closed = self.driver.close(running, ending);
        let mut end = None;
        if let Some(best) = best {
            if order.is_genuine() {
                self.record = lower(self.record.take(), Some(best.clone()));
            }
            let aim = order.aim.as_ref().unwrap_or(goal);
            end = problem
                .under(order.penalty.unwrap_or(problem.penalty), |problem| self.driver.end_at(problem, &best, aim))?;
        }
        self.last = self.driver.assess(closed, end.as_ref().map(|end| &end.iterate));
        self.notebook.write(problem, self.driver.knowledge.experience.learned());
        Ok(Some(Finished { order, result: self.last, end }))
    }

    /// The course from a point of this `value`: variable projection, if the cycles up to it have crept.
    fn judge_creep(&mut self, value: f64) -> Plan {
        if self.creep.steps < MAX_STEPS {
            return self.course;
        }
        self.creep = Creep { is_creeping: self.creep.value - value < CREEP * value.abs(), value, steps: 0 };
        match self.creep.is_creeping && self.last.ending == CycleEnd::Unfinished && !self.driver.is_projection_barred()
        {
            true => Plan::projection(prior::FULL),
            false => self.course,
        }
    }

    /// Puts on the agenda what follows a trial that has ended at `end`.
    fn plan_sequel(&mut self, problem: &Problem, end: &Iterate, goal: &Goal) {
        let knowledge = &self.driver.knowledge;
        let plans_projection = self.plans_projection();
        let route = sequel(SequelFacts {
            route: self.route,
            last: self.last,
            plans_projection,
            has_cheap_projection: (plans_projection || knowledge.projection().is_some())
                && !handover::is_dear(problem, end.rank()),
            is_closed_form_due: !self.has_tried_shortcut && closed_form::is_due(problem, self.driver.work()),
            may_propagate: !self.has_tried_shortcut && prior::applies(problem),
            wants_random_start: self.may_search() && self.detours.wants_random_start(knowledge, problem, end, goal),
            wants_fresh_start: self.detours.wants_fresh_start(knowledge, problem, end, goal),
        });
        self.has_tried_shortcut |= matches!(route, Some(Route::ClosedForm | Route::Propagated));
        self.main.next.extend(route);
    }
}

impl Method for Auto {
    fn begin(&mut self, problem: &Problem, bound: usize) {
        // Entrywise steps level the lines by themselves, and so does the guide of a dual slack.
        if !problem.is_plain_matrix() && !SlackGuide::applies(problem) {
            self.driver.knowledge.experience.metric = Metric::levelling(&problem.spread);
        }
        if let Some(metric) = self.notebook.read(problem) {
            self.driver.knowledge.experience.adopt(metric, None);
        }
        // Offsets slow the steps, so where one step costs as much as the closed form, that comes first.
        let step = handover::step_cycles(problem, bound);
        if problem.traits.eliminates && !problem.penalty.is_any() && closed_form::is_due(problem, step) {
            self.main.next.push(Route::ClosedForm);
            self.has_tried_shortcut = true;
        }
    }

    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let Iteration { snapshot, offer } = loop {
            match self.iterate(problem, at, goal)? {
                Some(iteration) => break iteration,
                None => self.main.next.push(Route::Direct),
            }
        };
        self.creep.steps += usize::from(self.route == Route::Direct);
        let has_trial_ended = self.main.open.is_none();
        if has_trial_ended {
            let end = offer.as_ref().map_or(at, |offer| &offer.iterate);
            let course = self.judge_creep(end.value);
            self.apply(Decision::end(None, course));
            self.plan_sequel(problem, end, goal);
        }
        Ok(match offer {
            None if !has_trial_ended || self.route != Route::Direct => Advance::Within(snapshot),
            offer => offer.into(),
        })
    }

    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        self.challenges.get_or_insert_with(|| {
            let mut next = vec![Route::Rival; MAX_FAILURES];
            next.extend([Route::SpareRank, Route::DropUnseen, Route::DropFaint]);
            Agenda { open: None, next }
        });
        let offer = match self.iterate(problem, at, goal)? {
            Some(Iteration { snapshot, offer: None }) => return Ok(Advance::Within(snapshot)),
            Some(Iteration { offer, .. }) => {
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
            Route::PenaltyPath => ", larger penalty",
            Route::AroundSpike => ", without spikes",
            Route::Afresh | Route::Rival => ", fresh start",
            Route::Random => ", random start",
            Route::SpareRank => ", spare rank",
            Route::DropFaint | Route::DropUnseen => ", lower rank",
        };
        format!("{}{purpose}", self.step_name)
    }

    fn activity(&self) -> Activity {
        let is_planned = |route| self.main.next.contains(route);
        Activity {
            has_work: self.main.open.is_some()
                || [Route::Random, Route::Afresh, Route::ClosedForm].iter().any(is_planned),
            is_slow: matches!(self.last.ending, CycleEnd::Long(_) | CycleEnd::Slow | CycleEnd::Fading),
            is_creeping: self.creep.is_creeping && self.main.next.is_empty() && !self.plans_projection(),
            mixes_lines: self.driver.knowledge.experience.metric.is_learned(),
            preconditioner_flaw: self.driver.knowledge.preconditioner_flaw(),
        }
    }

    fn unsettled(&self, problem: &Problem) -> Result<Option<Candidate>, Error> {
        let agenda = self.challenges.as_ref().unwrap_or(&self.main);
        let Some(Trial { order, running: Some(running), .. }) = &agenda.open else {
            return Ok(self.record.clone());
        };
        let mut best = running.best(problem.context)?.filter(|_| !order.exceeds_bound);
        if let Some((best, other)) = best.as_mut().zip(order.penalty) {
            let sigma = &best.point.sigma;
            best.value -= other.on_spectrum(sigma) - problem.penalty.on_spectrum(sigma);
        }
        Ok(lower(best, self.record.clone()))
    }
}

impl Proposer for Auto {
    fn withdraw(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<Step>> {
        let finished = self.close(problem, goal, CycleEnd::Unfinished)?;
        self.main = Agenda::default();
        self.challenges = None;
        let Some(Finished { order, result, end }) = finished else {
            return Ok(None);
        };

        let decision = Decision::end(end.filter(|_| order.is_genuine()), result.next_plan());
        Ok(self.apply(decision))
    }

    fn curvature(&self) -> Option<f64> {
        self.driver.knowledge.curvature
    }
}
