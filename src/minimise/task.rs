//! A task: one run of the loop, and further runs from random starts, of which the best is kept.

use std::ops::ControlFlow;

use super::budget::Budget;
use super::ending::{Ending, Figures, Status, is_finished};
use super::run::{MethodSettings, Run, State};
use super::stopping::Stop;
use crate::error::{Error, ErrorKind, contain};
use crate::geometry::{Point, Variety, variety};
use crate::linalg::Random;
use crate::objective::{Balance, Balanced, Objective, Penalty, Problem, Resources};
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

pub struct Paused<'user>(Box<(State<'user>, Restarts)>);

/// The end of one run.
#[derive(Clone)]
struct Found {
    point: Point,
    figures: Figures,
    ending: Result<Ending, Error>,
}

struct Restarts {
    /// Of the runs that are over.
    best: Option<Found>,
    tried: u64,
    /// Whether the run in hand is the last, and so has no share to keep to.
    is_last: bool,
    random: Random,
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

    /// The lower of this and the `best` before it.
    fn or_better(self, best: Option<Self>) -> Self {
        let is_lower = |best: &Self| self.figures.value < best.figures.value;
        best.filter(|best| !is_lower(best)).unwrap_or(self)
    }
}

impl Restarts {
    fn new(method: &MethodSettings, stop: Stop) -> Self {
        Self {
            best: None,
            tried: 0,
            is_last: method.restarts == 0 || !stop.is_final,
            random: Random::new(method.seed).fork().fork(),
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
        let best = found.or_better(self.best.take());
        let start = match self.is_last {
            true if !best.is_cut_off() => return ControlFlow::Break(best),
            true => return ControlFlow::Continue(best.point),
            false => contain(|| {
                variety.scrambled(context, &best.point, &mut self.random).map(|start| best.point.moved_to(start))
            }),
        };
        match start {
            Ok(start) => {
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
    let (mut objective, penalty) = Balanced::new(task.objective, &balance, task.penalty, processes.as_deref_mut())?;
    let start = task.start.moved_to(balance.weigh(context, &task.start)?);
    let outcome = with_restarts(Task { objective: &mut objective, penalty, start, ..task }, budget);
    Ok(Outcome { point: outcome.point.moved_to(balance.unweigh(context, &outcome.point)?), ..outcome })
}

fn with_restarts<'user>(task: Task<'_, 'user>, budget: &mut Budget<'_, 'user>) -> Outcome<'user> {
    let Task { objective, penalty, stop, method, start: mut point, paused } = task;
    let resumed = paused.and_then(|Paused(both)| Some((both.0.under(both.1.stop(stop))?, both.1)));
    let (mut state, restarts) = resumed.unzip();
    let mut restarts = restarts.unwrap_or_else(|| Restarts::new(method, stop));
    let best = loop {
        let run = contain(|| {
            let fresh = || State::new(method, restarts.stop(stop), &point, restarts.tried);
            let run = Run {
                state: state.take().unwrap_or_else(fresh),
                problem: Problem::new(objective, penalty, &mut budget.resources)?,
                meter: &mut budget.meter,
                precedent: &mut budget.precedent,
                settings: method,
                record: restarts.best.as_ref().map_or(f64::INFINITY, |best| best.figures.value),
            };
            Ok(run.solve(&mut point))
        });
        let (ending, figures);
        (ending, figures, state) = run.unwrap_or_else(|error| (Err(error), Figures::unknown(method.max_rank), None));
        let found = Found { point, figures, ending };
        if state.is_some() || !restarts.outlives(&found) {
            let ending = found.ending.clone();
            let best = if state.is_some() { restarts.best.clone() } else { restarts.best.take() };
            break Found { ending, ..found.or_better(best) };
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
        paused: state.map(|state| Paused(Box::new((state, restarts)))),
    }
}
