//! The one iteration loop.

use super::diagnose::{Divergence, gradient_scale, hidden_density};
use super::handle::StageFunction;
use super::report::{Log, Progress, Report, Status};
use super::setting::short;
use super::stages::Stages;
use super::stopping::Limits;
use crate::error::{Error, Flow, Halt, contain, error};
use crate::geometry::Iterate;
use crate::linalg::Svd;
use crate::method::{Advance, Candidate, Goal, Method, Snapshot, Step, sweeps};
use crate::objective::Problem;

/// Two evaluations of one f at one point agree to this share.
const SAME_VALUE: f64 = 1e-14;

pub type Ending = (Status, String);

/// All that one solve hands to the next when `max_iterations` ends it, so that the two together
/// equal one longer solve.
pub struct State<'user> {
    method: Box<dyn Method + 'user>,
    stages: Option<Stages>,
    divergence: Divergence,
    /// The latest exact iterate, once there is one.
    at: Option<Iterate>,
    /// Whether the method is between two exact iterates.
    within: bool,
    pub gradient_scale: f64,
    value_scale: f64,
    /// The share of the entries that a callback has been found to depend on.
    density: Option<f64>,
    /// The largest singular value that an iterate has had.
    size: f64,
    /// The stationarity that settling last asked for, and why.
    pub demand: (f64, &'static str),
    /// The value that the solve which paused here reported.
    reported_value: f64,
}

impl<'user> State<'user> {
    pub fn new(method: Box<dyn Method + 'user>, stages: Option<Stages>) -> Self {
        Self {
            method,
            stages,
            divergence: Divergence::default(),
            at: None,
            within: false,
            gradient_scale: 0.0,
            value_scale: 0.0,
            density: None,
            size: 0.0,
            demand: (f64::INFINITY, ""),
            reported_value: f64::NAN,
        }
    }
}

pub struct Run<'a, 'user> {
    pub problem: Problem<'a, 'user>,
    pub limits: Limits,
    pub state: State<'user>,
    pub point: &'a mut Svd,
    pub report: &'a mut Report,
    pub progress: &'a mut dyn FnMut(&Progress) -> bool,
    pub stage: Option<&'a mut StageFunction<'a>>,
    pub log: Log<'a>,
}

impl<'user> Run<'_, 'user> {
    /// Runs to the end, and leaves the best point in `point` however that end came about.
    pub fn solve(
        mut self,
        paused: Option<State<'user>>,
    ) -> (Result<Ending, Error>, Option<State<'user>>) {
        let outcome = contain(|| {
            let mut at = self.begin(paused)?;
            let ending = contain(|| self.iterate(&mut at));
            self.state.at = Some(at);
            ending
        });
        let at_limit = matches!(outcome, Ok((Status::IterationLimit, _)));
        let handed = contain(|| self.hand_back(at_limit));
        let outcome = match outcome.and_then(|ending| handed.map(|()| ending)) {
            Ok(ending) => Ok(ending),
            Err(Halt::Failed(error)) => Err(error),
            Err(Halt::Stopped(by)) => Ok((Status::Stopped, format!("stopped by {by}"))),
            Err(Halt::OutOfTime) => Ok((
                Status::TimeLimit,
                format!(
                    "reached the time limit max_seconds = {}",
                    short(self.problem.watch.max_seconds)
                ),
            )),
        };
        let outcome = outcome.map(|(status, message)| match self.state.method.remark() {
            Some(remark) => (status, format!("{message}. {remark}")),
            None => (status, message),
        });
        self.state.reported_value = self.report.value;
        let resumable = matches!(outcome, Ok((Status::IterationLimit, _)));
        (outcome, resumable.then_some(self.state))
    }

    /// Evaluates the start, and takes up a paused solve if f is still what it was.
    fn begin(&mut self, paused: Option<State<'user>>) -> Flow<Iterate> {
        let outside = || {
            error!(
                OutsideDomain,
                "f or its gradient is not defined, or not finite, at the start; set a start inside the domain, or rescale the problem"
            )
        };
        let value = self.problem.value(&self.point.factors())?;
        self.report.value = value.unwrap_or(f64::NAN);
        let value = value.ok_or_else(outside)?;
        self.problem.watch.armed = true;
        self.log.header();

        let unchanged =
            |paused: &State| (paused.reported_value - value).abs() <= SAME_VALUE * value.abs();
        if let Some(paused) = paused.filter(unchanged) {
            self.state = paused;
        }
        let at = match self.state.at.take() {
            Some(at) => at,
            None => {
                let mut at =
                    Iterate::at(&mut self.problem, self.point.clone())?.ok_or_else(outside)?;
                if self.problem.is_shared() && self.problem.has_entries {
                    at.measure_norm(&mut self.problem)?;
                }
                if self.limits.is_auto {
                    self.state.density = hidden_density(&mut self.problem, &at)?;
                }
                self.state.gradient_scale = gradient_scale(&mut self.problem, &at)?;
                (self.state.value_scale, self.state.size) = (at.value.abs(), at.point.top());
                at
            }
        };
        if let Some(density) = self.state.density {
            self.problem.spread.density = density;
        }
        self.report.gradient_scale = self.state.gradient_scale;
        self.report.stationarity = at.stationarity(self.goal().bound);
        Ok(at)
    }

    pub fn goal(&self) -> Goal {
        let (state, given_threshold) = (&self.state, self.limits.rank_threshold);
        let stages = state.stages.as_ref();
        Goal {
            bound: stages.map_or(self.limits.max_rank, Stages::bound),
            tolerance: stages
                .filter(|_| state.demand.0.is_infinite())
                .map_or(self.aim(), |stages| stages.tolerance(state.gradient_scale)),
            settles: self.limits.settles,
            target_value: self.limits.target_value,
            rank_threshold: if given_threshold > 0.0 {
                given_threshold
            } else {
                sweeps::rank_threshold(&self.problem, state.size)
            },
            threshold_is_free: given_threshold == 0.0,
            gradient_scale: state.gradient_scale,
            value_scale: state.value_scale,
        }
    }

    /// Algorithm 4.2, for any method.
    fn iterate(&mut self, at: &mut Iterate) -> Flow<Ending> {
        let mut stuck = false;
        loop {
            let mut escape = None;
            if !self.state.within {
                if at.value <= self.limits.target_value {
                    let (value, target) = (at.value, short(self.limits.target_value));
                    return Ok((
                        Status::TargetReached,
                        format!(
                            "reached the target: the objective {value:.6e} is at most target_value = {target}"
                        ),
                    ));
                }
                if let Some(ending) = self.runaway(at, false)? {
                    return Ok(ending);
                }
                stuck &= !self.next_stages(at, stuck)?;
                let (goal, mut stationary) = (self.goal(), false);
                if stuck || !self.state.method.is_busy(&goal) {
                    stationary =
                        self.is_stationary(at, self.tolerance(), stuck)? && self.has_settled(at)?;
                }
                if stationary || stuck {
                    escape = self.state.method.challenge(&mut self.problem, at, &goal)?;
                    if escape.is_none() {
                        if let Some(ending) = self.runaway(at, self.limits.settles)? {
                            return Ok(ending);
                        }
                        return self.standstill(at, stationary);
                    }
                }
            }
            if self.report.iterations >= self.limits.max_iterations {
                return Ok((
                    Status::IterationLimit,
                    format!(
                        "reached the iteration limit max_iterations = {}",
                        self.limits.max_iterations
                    ),
                ));
            }
            let goal = self.goal();
            let advance = match escape {
                Some(step) => Advance::Moved(Box::new(step)),
                None => self.state.method.advance(&mut self.problem, at, &goal)?,
            };
            (stuck, self.state.within) = (
                matches!(advance, Advance::Stuck),
                matches!(advance, Advance::Within(_)),
            );
            match advance {
                Advance::Stuck => {}
                Advance::Within(snapshot) => self.announce(snapshot, goal.bound)?,
                Advance::Moved(step) => self.arrive(at, *step, goal.bound)?,
            }
        }
    }

    /// Lines 3 to 5 of Algorithm 5.1: ends the stage if it is done. Returns whether the bound rose.
    fn next_stages(&mut self, at: &mut Iterate, stuck: bool) -> Flow<bool> {
        let mut raised = false;
        while let Some(has_moved) = self.state.stages.as_ref().map(Stages::has_moved) {
            let (goal, last) = (self.goal(), self.tolerance());
            let needed = if has_moved {
                goal.tolerance.max(last)
            } else {
                last
            };
            let stuck = stuck && !raised;
            if !(stuck || self.is_stationary(at, needed, false)?) {
                break;
            }
            let Some(stages) = &mut self.state.stages else {
                break;
            };
            self.report.stages += 1;
            if !stages.finish(
                &mut self.problem,
                at,
                (goal.tolerance, last),
                self.stage.as_deref_mut(),
            )? {
                break;
            }
            raised = true;
        }
        Ok(raised)
    }

    fn arrive(&mut self, at: &mut Iterate, Step(next, step): Step, bound: usize) -> Flow<()> {
        *at = next;
        self.state.size = self.state.size.max(at.point.top());
        let (value, rank, stationarity) = (at.value, at.rank(), at.stationarity(bound));
        self.announce(
            Snapshot {
                value,
                rank,
                stationarity,
                step,
            },
            bound,
        )?;
        self.state.divergence.check(&mut self.problem, at)
    }

    fn announce(&mut self, snapshot: Snapshot, rank_bound: usize) -> Flow<()> {
        self.state
            .stages
            .iter_mut()
            .for_each(Stages::note_iteration);
        self.report.iterations += 1;
        // Steps below the rounding of f may raise its last digits.
        self.report.value = self.report.value.min(snapshot.value);
        self.report.stationarity = snapshot.stationarity;
        let progress = Progress {
            iteration: self.report.iterations,
            rank: snapshot.rank,
            value: self.report.value,
            stationarity: snapshot.stationarity,
            step: snapshot.step,
            seconds: self.problem.watch.seconds(),
            rank_bound,
        };
        self.log.row(&progress);
        if (self.progress)(&progress) {
            self.problem.ask_to_stop()?;
        }
        Ok(())
    }

    /// Hands the best point to the caller. Only with `evaluate` may f be called for that.
    fn hand_back(&mut self, evaluate: bool) -> Flow<()> {
        let bound = self.goal().bound;
        self.report.rank_bound = bound;
        let Some(at) = &mut self.state.at else {
            return Ok(());
        };
        let mut fresh = None;
        let is_better = |best: &Candidate| best.value < at.value;
        let at = match self
            .state
            .method
            .unsettled(&self.problem)?
            .filter(is_better)
        {
            None => {
                (*self.point, self.report.value) = (at.point.clone(), at.value);
                at
            }
            Some(best) => {
                (*self.point, self.report.value) = (best.point, best.value);
                if evaluate {
                    fresh = Iterate::at(&mut self.problem, self.point.clone())?;
                }
                let Some(at) = &mut fresh else {
                    return Ok(());
                };
                at
            }
        };
        (self.report.value, self.report.stationarity) = (at.value, at.stationarity(bound));
        if evaluate && !self.problem.norm_is_costly() {
            self.report.stationarity = at.certain_stationarity(&mut self.problem, bound)?;
        }
        Ok(())
    }
}
