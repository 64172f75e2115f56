//! A task: one run of the loop, and further runs from random starts, of which the best is kept.

use std::ops::ControlFlow;
use std::rc::Rc;

use super::attempt::{Attempt, Found};
use super::budget::Budget;
use super::ending::{Ending, Figures, Status, is_finished};
use super::multipliers::Multipliers;
use super::rounds::Rounds;
use super::run::{MethodSettings, Record, State};
use super::stopping::Stop;
use crate::error::{Error, ErrorKind, contain};
use crate::geometry::{Point, Variety, variety};
use crate::linalg::Random;
use crate::objective::{Balance, Balanced, Constraints, Objective, Penalty, Resources};
use crate::runtime::Context;

/// Two values are the same minimum if they agree to this share,
const SAME_SHARE: f64 = 1e-7;
/// or to what this many gradient steps from their points could gain.
const SAME_STEPS: f64 = 1e3;
/// Under `restarts` a run is cut off after this many iterations, which most need no more than.
const RUN_ITERATIONS: u64 = 1000;

pub struct Task<'a, 'user> {
    pub objective: &'a mut dyn Objective,
    pub penalty: Penalty,
    pub constraints: &'a Constraints,
    pub stop: Stop,
    pub method: &'a MethodSettings<'user>,
    pub start: Point,
    /// From an earlier outcome of this task, whose point is the start.
    pub paused: Option<Paused<'user>>,
}

pub struct Outcome<'user> {
    /// The best point, however the task ended.
    pub point: Point,
    pub figures: Figures,
    pub ending: Result<Ending, Error>,
    /// What resumes the task, if the iteration limit has ended it.
    pub paused: Option<Paused<'user>>,
}

pub struct Paused<'user> {
    run: Box<State<'user>>,
    /// Under linear constraints.
    rounds: Option<Rounds>,
    restarts: Restarts,
}

struct Restarts {
    /// Of the runs that are over.
    best: Option<Found>,
    tried: u64,
    /// Whether the run in hand is the last, and so has no share to keep to.
    is_last: bool,
    random: Random,
    /// That of the constraints.
    tolerance: f64,
}

impl Found {
    /// How far the value may be above the minimum that the run approached. A run that was cut off
    /// has found none.
    fn slack(&self) -> Option<f64> {
        let Figures { value, stationarity, gradient_scale, .. } = self.figures;
        let step = self.point.top() / gradient_scale.max(f64::MIN_POSITIVE);
        let slack = SAME_SHARE * value.abs() + SAME_STEPS * step * stationarity * stationarity;
        is_finished(&self.ending).then_some(slack)
    }

    fn is_cut_off(&self) -> bool {
        matches!(self.ending, Ok((Status::IterationLimit, _)))
    }

    /// The better of this and the `best` before it: the lower, unless one of them is not feasible to this `tolerance`.
    fn or_better(self, best: Option<Self>, tolerance: f64) -> Self {
        let is_better = |best: &Self| match self.figures.violation.max(best.figures.violation) > tolerance {
            true => self.figures.violation < best.figures.violation,
            false => self.figures.value < best.figures.value,
        };
        best.filter(|best| !is_better(best)).unwrap_or(self)
    }
}

impl Restarts {
    fn new(method: &MethodSettings, stop: Stop) -> Self {
        Self {
            best: None,
            tried: 0,
            is_last: method.restarts == 0 || !stop.is_final,
            random: Random::new(method.seed).fork().fork(),
            tolerance: stop.tolerance,
        }
    }

    fn stop(&self, stop: Stop) -> Stop {
        let share = if self.is_last { stop.share } else { RUN_ITERATIONS };
        Stop { share, ..stop }
    }

    /// Whether the task may go on after a run that ended so. A random start may lie outside the domain.
    fn outlives(&self, found: &Found) -> bool {
        let is_outside = |error: &Error| self.tried > 0 && error.kind() == ErrorKind::OutsideDomain;
        !self.is_last
            && (is_finished(&found.ending) || found.is_cut_off() || found.ending.as_ref().is_err_and(is_outside))
    }

    /// Takes in a run. Returns the start of the next if there is one, and otherwise the best of all.
    fn next(&mut self, found: Found, most: u64, variety: &dyn Variety, context: &Context) -> ControlFlow<Found, Point> {
        let is_same = |best: &Found| {
            let gap = (found.figures.value - best.figures.value).abs();
            found.slack().zip(best.slack()).is_some_and(|(a, b)| gap <= a + b)
        };
        self.is_last = self.tried == most || self.best.as_ref().is_some_and(is_same);
        let best = found.or_better(self.best.take(), self.tolerance);
        let start = match self.is_last {
            true if !best.is_cut_off() => return ControlFlow::Break(best),
            true => return ControlFlow::Continue(best.point),
            false => contain(|| {
                variety.scrambled(context, &best.point, &mut self.random).map(|start| best.point.moved_to(start))
            }),
        };
        match start {
            Ok(mut start) => {
                start.duals = None;
                self.best = Some(best);
                self.tried += 1;
                ControlFlow::Continue(start)
            }
            Err(error) => ControlFlow::Break(Found { ending: Err(error), ..best }),
        }
    }
}

pub fn minimise<'user>(task: Task<'_, 'user>, budget: &mut Budget<'_, 'user>) -> Outcome<'user> {
    if !task.penalty.nuclear().is_balanced() {
        return with_restarts(task, budget);
    }
    let point = task.start.clone();
    let figures = Figures::unknown(task.method.max_rank);
    contain(|| in_balance(task, budget)).unwrap_or_else(|error| Outcome {
        point,
        figures,
        ending: Err(error),
        paused: None,
    })
}

/// Solves for the weighted matrix that the nuclear penalty is on.
fn in_balance<'user>(task: Task<'_, 'user>, budget: &mut Budget<'_, 'user>) -> Result<Outcome<'user>, Error> {
    let Resources { context, processes, .. } = &mut budget.resources;
    let context = *context;
    let Some(balance) = Balance::of(task.objective, task.penalty.nuclear(), processes.as_deref_mut())? else {
        return Ok(with_restarts(task, budget));
    };
    let balance = Rc::new(balance);
    let (mut objective, penalty) = Balanced::new(task.objective, &balance, task.penalty, processes.as_deref_mut())?;
    let start = task.start.moved_to(balance.weigh(context, &task.start)?);
    budget.meter.balance = Some(balance.clone());
    let outcome = with_restarts(Task { objective: &mut objective, penalty, start, ..task }, budget);
    budget.meter.balance = None;
    Ok(Outcome { point: outcome.point.moved_to(balance.unweigh(context, &outcome.point)?), ..outcome })
}

fn with_restarts<'user>(task: Task<'_, 'user>, budget: &mut Budget<'_, 'user>) -> Outcome<'user> {
    let Task { objective, penalty, constraints, stop, method, start: mut point, paused } = task;
    let resumed = paused.and_then(|Paused { run, rounds, restarts }| {
        let stop = rounds.as_ref().map_or(restarts.stop(stop), |rounds| rounds.stop(stop));
        Some(((run.under(stop)?, rounds), restarts))
    });
    let (mut position, restarts) = resumed.unzip();
    let mut restarts = restarts.unwrap_or_else(|| Restarts::new(method, stop));
    let best = loop {
        let record = restarts.best.as_ref().map(|best| Record { point: &best.point, value: best.figures.value });
        let attempt = Attempt { penalty, constraints, method, restart: restarts.tried, record };
        let found;
        (found, position) = from_one_start(&attempt, objective, restarts.stop(stop), point, position, budget);
        let Resources { context, watch, processes, .. } = &budget.resources;
        let is_spent = found.is_cut_off() && watch.is_spent(&context.counts, processes.is_some());
        if position.is_some() || is_spent || !restarts.outlives(&found) {
            let ending = found.ending.clone();
            let best = if position.is_some() { restarts.best.clone() } else { restarts.best.take() };
            break Found { ending, ..found.or_better(best, stop.tolerance) };
        }
        let variety = variety(objective.traits().structure);
        point = match restarts.next(found, method.restarts, variety, budget.resources.context) {
            ControlFlow::Continue(start) => start,
            ControlFlow::Break(best) => break best,
        };
    };
    Outcome {
        point: best.point,
        figures: Figures { restarts: restarts.tried, ..best.figures },
        ending: best.ending,
        paused: position.map(|(run, rounds)| Paused { run: Box::new(run), rounds, restarts }),
    }
}

/// Where a paused attempt stands.
type Position<'user> = (State<'user>, Option<Rounds>);

fn from_one_start<'user>(
    attempt: &Attempt<'_, 'user>,
    objective: &mut dyn Objective,
    stop: Stop,
    start: Point,
    position: Option<Position<'user>>,
    budget: &mut Budget<'_, 'user>,
) -> (Found, Option<Position<'user>>) {
    let start = match attempt.feasible_start(objective, &start, budget) {
        Ok(feasible) => feasible,
        Err(error) => return (attempt.failed(start, error), None),
    };
    let (run, rounds) = position.unzip();
    let Some(constraints) = attempt.constraints.linear.as_deref() else {
        let (mut found, run) = attempt.run(objective, stop, start, run, budget);
        found.figures.violation = 0.0;
        return (found, run.map(|run| (run, None)));
    };
    let (found, paused) =
        Multipliers { attempt, constraints, objective, stop }.solve(start, run.zip(rounds.flatten()), budget);
    (found, paused.map(|(run, rounds)| (run, Some(rounds))))
}
