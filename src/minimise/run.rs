//! The one iteration loop.

mod reporting;

use std::ops::ControlFlow;

use super::budget::Meter;
use super::density::hidden_density;
use super::ending::{Ending, Figures, Status, halted};
use super::precedent::{Fingerprint, Precedent};
use super::stages::{Schedule, Stages};
use super::start::evaluate_start;
use super::stopping::{Stop, Stopping};
use super::verdict::{Divergence, NormProof, Occasion, Verdict, lower_bound, no_minimiser};
use crate::error::{Error, Flow, contain};
use crate::geometry::{Iterate, NewDirections, Point};
use crate::method::{Advance, Goal, Method, Snapshot, Step};
use crate::objective::{Findings, Problem, Purpose, Scales};

/// The default Delta over the size of X, and the same where each reduction costs a long sweep.
const THRESHOLD_SHARE: f64 = 1e-3;
const COSTLY_THRESHOLD_SHARE: f64 = 1e-10;

/// A method and its parameters.
pub struct MethodSettings<'user> {
    /// Makes the method for the first run, at 0, or for that restart.
    pub build: Box<dyn Fn(u64) -> Box<dyn Method + 'user> + 'user>,
    pub max_rank: usize,
    /// A published method keeps its sweeps, and goes on where f may have no minimiser.
    pub is_published: bool,
    /// The paper's Delta, or 0 to pick one.
    pub rank_threshold: f64,
    pub schedule: Option<Schedule>,
    pub restarts: u64,
    pub seed: u64,
}

enum Phase {
    /// At an exact iterate that has yet to be tested. The method may have found no step from it.
    Arrived { stuck: bool },
    /// It has been tested, and the run goes on.
    Leaving,
    /// Between two exact iterates.
    Within,
    /// The run ends at the iterate, unless the method finds a better point.
    Challenged { has_converged: Verdict },
}

/// All that a run knows. With it, a run that `max_iterations` has paused goes on as if it had not.
pub struct State<'user> {
    method: Box<dyn Method + 'user>,
    stages: Option<Stages>,
    stopping: Stopping,
    divergence: Divergence,
    phase: Phase,
    /// An iteration that has been made, but not yet counted.
    pending: Option<Advance>,
    /// The latest exact iterate, and what is known of f. Both are here only during a pause.
    paused: Option<(Iterate, Findings)>,
    iterations: u64,
    value_scale: f64,
    /// The largest singular value that an iterate has had.
    size: f64,
    figures: Figures,
    /// That of the latest exact iterate, if it is within the tolerance and may set a precedent.
    fingerprint: Option<Fingerprint>,
}

impl<'user> State<'user> {
    pub fn new(settings: &MethodSettings<'user>, stop: Stop, start: &Point, restart: u64) -> Self {
        let stages = |schedule| Stages::new(schedule, settings.max_rank, start.rank(), settings.seed);
        Self {
            method: (settings.build)(restart),
            stages: settings.schedule.filter(|_| stop.is_final).map(stages),
            stopping: Stopping::new(
                stop,
                if settings.is_published { NormProof::Sweep } else { NormProof::RandomBound },
            ),
            divergence: Divergence::default(),
            phase: Phase::Arrived { stuck: false },
            pending: None,
            paused: None,
            iterations: 0,
            value_scale: 0.0,
            size: 0.0,
            figures: Figures::unknown(settings.max_rank),
            fingerprint: None,
        }
    }

    fn scales(&self) -> Scales {
        Scales { gradient: self.stopping.gradient_scale, value: self.value_scale }
    }

    /// The state under the `stop` of the call that takes it up, unless it rests on the old one.
    pub fn under(mut self, stop: Stop) -> Option<Self> {
        match self.phase {
            _ if stop == self.stopping.stop => {}
            Phase::Challenged { .. } => return None,
            Phase::Leaving => self.phase = Phase::Arrived { stuck: false },
            _ => {}
        }
        self.stopping.stop = stop;
        Some(self)
    }
}

pub struct Run<'a, 'm, 'user> {
    pub problem: Problem<'a, 'user>,
    pub meter: &'a mut Meter<'m>,
    pub precedent: &'a mut Option<Precedent>,
    pub settings: &'a MethodSettings<'user>,
    pub state: State<'user>,
    pub record: Option<Record<'a>>,
}

/// The best end of the earlier runs. The progress callback is shown nothing worse.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub point: &'a Point,
    pub value: f64,
}

impl<'user> Run<'_, '_, 'user> {
    /// Runs to the end, and leaves the best point in `point` however that end came about. Returns
    /// the state too if the iteration limit of the call has paused it.
    pub fn solve(mut self, point: &mut Point) -> (Result<Ending, Error>, Figures, Option<State<'user>>) {
        let mut at = None;
        let mut found = None;
        let mut ending = contain(|| {
            let start = match self.begin(point)? {
                ControlFlow::Continue(start) => start,
                ControlFlow::Break(ending) => return Ok(ending),
            };
            let ending = self.iterate(at.insert(start))?;
            let is_limit = ending.0 == Status::IterationLimit && self.state.iterations < self.state.stopping.stop.share;
            found = is_limit.then(|| self.problem.pause());
            Ok(ending)
        });
        if let Some(at) = &mut at {
            let status = ending.as_ref().map_or(Status::Failed, |ending| ending.0);
            let handed = contain(|| self.hand_back(at, point, status));
            ending = ending.and_then(|ending| handed.map(|()| ending));
        }
        self.state.paused = at.zip(found).filter(|_| ending.is_ok());
        let mut ending = ending.or_else(|halt| halted(halt, &self.problem.watch));
        if let (Ok((_, message)), Some(flaw)) = (&mut ending, self.state.method.activity().preconditioner_flaw) {
            *message += &format!(". The preconditioner was set aside, because {flaw}");
        }
        if let (Ok(ending @ (Status::Converged, _)), Some(fingerprint)) = (&ending, self.state.fingerprint) {
            let State { stopping, figures, .. } = &self.state;
            *self.precedent =
                Some(Precedent { fingerprint, stop: stopping.stop, ending: ending.clone(), figures: *figures });
        }
        (ending, self.state.figures, Some(self.state).filter(|state| state.paused.is_some()))
    }

    /// Evaluates the start, or takes up a paused run. A precedent may end the run there.
    fn begin(&mut self, start: &Point) -> Flow<ControlFlow<Ending, Iterate>> {
        let precedent = self.precedent.take().filter(|precedent| precedent.stop == self.state.stopping.stop);
        let bound = self.goal().bound;
        let problem = &mut self.problem;
        let state = &mut self.state;
        if let Some((at, found)) = state.paused.take() {
            problem.resume(found);
            problem.scales = state.scales();
            problem.watch.armed = true;
            return Ok(ControlFlow::Continue(at));
        }
        let mut at = evaluate_start(problem, start, &mut state.figures)?;
        if let Some(precedent) = precedent
            && Fingerprint::of(problem, &at)? == precedent.fingerprint
        {
            state.figures = precedent.figures;
            state.fingerprint = Some(precedent.fingerprint);
            return Ok(ControlFlow::Break(precedent.ending));
        }
        if problem.is_shared() && problem.found.has_entries {
            at.measure_norm(problem)?;
        }
        if !self.settings.is_published
            && let Some(density) = hidden_density(problem, &at, self.settings.max_rank)?
        {
            problem.found.density = density;
        }
        state.method.begin(problem, bound);
        state.stopping.begin(problem, &at)?;
        state.value_scale = at.value.abs().max(at.point.size_of_multiplier_terms());
        state.size = at.point.top();
        self.adopt_scale(&mut at);
        Ok(ControlFlow::Continue(at))
    }

    fn goal(&self) -> Goal {
        let State { stages, stopping, .. } = &self.state;
        let stages = stages.as_ref();
        let given_threshold = self.settings.rank_threshold;
        let sweeps_at_length = self.settings.is_published && self.problem.norm_is_costly();
        let threshold_share = if sweeps_at_length { COSTLY_THRESHOLD_SHARE } else { THRESHOLD_SHARE };
        Goal {
            bound: stages.map_or(self.settings.max_rank, Stages::bound),
            tolerance: stages
                .filter(|_| !stopping.is_settling())
                .map_or(stopping.aim(), |stages| stages.tolerance(stopping.gradient_scale)),
            settles: stopping.stop.settles,
            target_value: stopping.stop.target_value,
            rank_threshold: if given_threshold > 0.0 { given_threshold } else { threshold_share * self.state.size },
            threshold_is_free: given_threshold == 0.0 && !sweeps_at_length,
            gradient_scale: stopping.gradient_scale,
            value_scale: self.state.value_scale,
        }
    }

    /// Algorithm 4.2, for any method.
    fn iterate(&mut self, at: &mut Iterate) -> Flow<Ending> {
        loop {
            if let Phase::Arrived { stuck } = self.state.phase
                && let Some(ending) = self.test(at, stuck)?
            {
                return Ok(ending);
            }
            let goal = self.goal();
            // This comes before the limit, so that a solve of n iterations needs a limit of only n.
            if let (Phase::Challenged { has_converged }, None) = (&self.state.phase, &self.state.pending) {
                match self.state.method.challenge(&mut self.problem, at, &goal)? {
                    Advance::Stuck => return self.conclude(at, &goal, *has_converged),
                    advance => self.state.pending = Some(advance),
                }
            }
            let limit = self.meter.max_iterations;
            if self.meter.iterations >= limit || self.state.iterations >= self.state.stopping.stop.share {
                let message = format!("reached the iteration limit max_iterations = {limit}");
                return Ok((Status::IterationLimit, message));
            }
            let advance = match self.state.pending.take() {
                Some(advance) => advance,
                None => {
                    self.state.phase = Phase::Within;
                    self.state.method.advance(&mut self.problem, at, &goal)?
                }
            };
            match advance {
                Advance::Stuck => self.state.phase = Phase::Arrived { stuck: true },
                Advance::Within(snapshot) => self.announce(at, snapshot, goal.bound)?,
                Advance::Moved(step) => self.arrive(at, *step, goal.bound)?,
            }
        }
    }

    /// Decides whether the run leaves `at`, challenges it, or ends there at once.
    fn test(&mut self, at: &mut Iterate, stuck: bool) -> Flow<Option<Ending>> {
        if let Some(ending) = self.state.stopping.stop.at_target(at.value) {
            return Ok(Some(ending));
        }
        if let Some(ending) = self.no_minimiser(at, false)? {
            return Ok(Some(ending));
        }
        let goal = self.goal();
        if self.state.stopping.closes_gap(&mut self.problem, at, &goal, self.state.iterations, stuck)? {
            self.state.fingerprint = None;
            return self.conclude(at, &goal, Verdict::Yes).map(Some);
        }
        self.follow_parameters(at)?;
        self.take_fingerprint(at)?;
        let stuck = !self.next_stages(at, stuck)? && stuck;
        let goal = self.goal();
        let stuck = self.state.stopping.has_stalled(at, &goal, self.state.iterations) || stuck;
        let mut has_converged = self.has_converged(at, stuck)?;
        let mut ends = stuck || has_converged != Verdict::No;
        if ends {
            self.look_outside(at)?;
            let before = self.state.stopping.gradient_scale;
            match self.state.stopping.rescale(&mut self.problem, at, &goal)? {
                Verdict::Yes => {}
                Verdict::Undecided if has_converged.is_yes() => has_converged = Verdict::Undecided,
                Verdict::Undecided => {}
                Verdict::No => {
                    self.adopt_scale(at);
                    has_converged = self.has_converged(at, true)?;
                    // A method that was stuck on too large a scale may have taken its gradient for rounding.
                    ends = has_converged != Verdict::No || self.state.stopping.gradient_scale > before;
                    self.look_outside(at)?;
                }
            }
        }
        self.state.phase = if ends { Phase::Challenged { has_converged } } else { Phase::Leaving };
        Ok(None)
    }

    fn adopt_scale(&mut self, at: &mut Iterate) {
        self.state.figures.gradient_scale = self.state.stopping.gradient_scale;
        self.problem.scales = self.state.scales();
        at.weigh_parameters(&self.problem);
    }

    /// Keeps the scale and the metric in step with the parameters, where that costs little or is due.
    fn follow_parameters(&mut self, at: &mut Iterate) -> Flow<()> {
        let are_alone = self.problem.has_parameters() && at.rank() == 0;
        if are_alone {
            let goal = self.goal();
            self.state.stopping.rescale(&mut self.problem, at, &goal)?;
            self.adopt_scale(at);
        }
        let tolerance = self.state.stopping.tolerance();
        let may_end = at.tangent_norm.hypot(at.parameter_norm) <= tolerance;
        at.measure_parameters(&mut self.problem, if may_end { Purpose::Verdict } else { Purpose::Steps })?;
        // X = 0 is otherwise tested only once no step helps, and steps in the parameters help down to rounding.
        if are_alone && at.has_kink() && at.parameter_norm <= tolerance {
            at.measure_excess(&mut self.problem, tolerance)?;
        }
        Ok(())
    }

    /// This comes before other evaluations, while the gradient is still held. Only a lone run of `auto` on a callback has one.
    fn take_fingerprint(&mut self, at: &Iterate) -> Flow<()> {
        let MethodSettings { is_published, restarts, schedule, max_rank, .. } = self.settings;
        let is_lone = !is_published
            && *restarts == 0
            && schedule.is_none()
            && !self.problem.is_shared()
            && !self.problem.traits.has_multipliers;
        let may_end = at.stationarity(*max_rank) <= self.state.stopping.tolerance();
        self.state.fingerprint = match is_lone && may_end && self.problem.traits.is_callback() {
            true => Some(Fingerprint::of(&mut self.problem, at)?),
            false => None,
        };
        Ok(())
    }

    fn has_converged(&mut self, at: &mut Iterate, is_stuck: bool) -> Flow<Verdict> {
        let goal = self.goal();
        let activity = self.state.method.activity();
        self.state.stopping.has_converged(&mut self.problem, at, &goal, activity, is_stuck)
    }

    /// Where the size of the gradient cannot tell whether `at` may be a trap, its excess has to, at any rank.
    fn look_outside(&mut self, at: &mut Iterate) -> Flow<()> {
        match self.problem.variety().new_directions() {
            NewDirections::Positive => at.measure_excess(&mut self.problem, self.state.stopping.tolerance()),
            NewDirections::Any => Ok(()),
        }
    }

    fn conclude(&mut self, at: &mut Iterate, goal: &Goal, has_converged: Verdict) -> Flow<Ending> {
        if has_converged == Verdict::No {
            self.state.divergence.check_standstill(at, goal)?;
        }
        if let Some(ending) = self.no_minimiser(at, goal.settles)? {
            return Ok(ending);
        }
        let (ending, certified) =
            self.state.stopping.standstill(at, goal, has_converged).conclude(&mut self.problem)?;
        if self.state.stopping.stop.is_final {
            self.state.figures.lower_bound = lower_bound(&mut self.problem, at, goal.tolerance)?;
        }
        self.state.figures.is_certified = certified.is_yes();
        Ok(ending)
    }

    fn no_minimiser(&mut self, at: &Iterate, is_last: bool) -> Flow<Option<Ending>> {
        if self.settings.is_published {
            return Ok(None);
        }
        let goal = self.goal();
        let occasion = Occasion { is_last, is_creeping: self.state.method.activity().is_creeping };
        Ok(no_minimiser(&mut self.problem, at, &goal, occasion)?.map(|(ending, lines)| {
            self.state.figures.undetermined = lines as f64;
            ending
        }))
    }

    /// Lines 3 to 5 of Algorithm 5.1: ends the stage if it is done. Returns whether the bound rose.
    fn next_stages(&mut self, at: &mut Iterate, stuck: bool) -> Flow<bool> {
        let mut raised = false;
        loop {
            let goal = self.goal();
            let last = self.state.stopping.tolerance();
            let (problem, Some(stages)) = (&mut self.problem, &mut self.state.stages) else {
                return Ok(false);
            };
            let needed = last.max(if stages.has_moved() { goal.tolerance } else { 0.0 });
            if !((stuck && !raised) || self.state.stopping.is_within(problem, at, goal.bound, needed, false)?.is_yes())
            {
                return Ok(raised);
            }
            self.meter.stages += 1;
            if !stages.finish(problem, at, goal.tolerance, last, self.meter.stage.as_deref_mut())? {
                return Ok(raised);
            }
            raised = true;
        }
    }

    fn arrive(&mut self, at: &mut Iterate, step: Step, bound: usize) -> Flow<()> {
        *at = step.iterate;
        self.state.phase = Phase::Arrived { stuck: false };
        self.state.size = self.state.size.max(at.point.top());
        self.announce(at, Snapshot::of(at, bound, step.length), bound)?;
        self.state.divergence.check(&mut self.problem, at)
    }
}
