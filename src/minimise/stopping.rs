//! When a task ends, and what its method has to aim at.

use super::ending::{Ending, Status};
use super::verdict::{Demand, NormProof, Scale, Standstill, Verdict, demand, is_stationary, small_gap};
use crate::error::{Flow, short};
use crate::geometry::Iterate;
use crate::method::{Activity, Goal};
use crate::objective::{Problem, Traits};

/// The method aims at this share of what settling asks for, since that changes from point to point.
const AIM_SHARE: f64 = 0.5;

/// A scale that is measured again stands if it has changed by less than this factor.
const SAME_SCALE: f64 = 2.0;
/// Settling is given up after this many iterations without headway.
const SETTLING_PATIENCE: u64 = 500;

/// Until this many iterations, steps may be converging fast, and then give far more digits than the duality gap shows.
const GAP_PATIENCE: u64 = 100;

/// When a task ends.
#[derive(Clone, Copy, PartialEq)]
pub struct Stop {
    /// Relative to the scale of the gradient.
    pub tolerance: f64,
    pub absolute_tolerance: f64,
    pub target_value: f64,
    /// Whether the point must also have settled.
    pub settles: bool,
    /// Whether the task is the one that the caller asked for. One on the way there has no stages,
    /// restarts or log.
    pub is_final: bool,
    /// The task's own limit on its iterations, beside that of the call.
    pub share: u64,
    /// The scale of the gradient, where the task is not to measure its own.
    pub scale: Option<f64>,
}

impl Stop {
    /// For a task on the way to the final one.
    pub fn rough(tolerance: f64) -> Self {
        Self {
            tolerance,
            absolute_tolerance: 0.0,
            target_value: f64::NEG_INFINITY,
            settles: false,
            is_final: false,
            share: u64::MAX,
            scale: None,
        }
    }

    pub fn at_target(&self, value: f64) -> Option<Ending> {
        let target = self.target_value;
        let message =
            || format!("reached the target: the objective {value:.6e} is at most target_value = {}", short(target));
        (value <= target).then(|| (Status::TargetReached, message()))
    }
}

/// When the steps last made headway.
#[derive(Clone, Copy)]
struct Headway {
    iteration: u64,
    value: f64,
    stationarity: f64,
}

/// A [`Stop`] at the scale of one problem.
pub struct Stopping {
    pub stop: Stop,
    proof: NormProof,
    scale: Scale,
    pub gradient_scale: f64,
    /// The objective where the scale last changed.
    rescaled_at: Option<f64>,
    /// What settling last asked for in vain.
    demand: Option<Demand>,
    headway: Option<Headway>,
}

impl Stopping {
    pub fn new(stop: Stop, proof: NormProof) -> Self {
        Self {
            stop,
            proof,
            scale: Scale::AtZero(f64::NAN),
            gradient_scale: f64::NAN,
            rescaled_at: None,
            demand: None,
            headway: None,
        }
    }

    pub fn begin(&mut self, problem: &mut Problem, start: &Iterate) -> Flow<()> {
        self.scale = match self.stop.scale {
            Some(scale) => Scale::Given(scale),
            None => Scale::new(problem, start)?,
        };
        self.gradient_scale = self.scale.first();
        Ok(())
    }

    pub fn tolerance(&self) -> f64 {
        (self.stop.tolerance * self.gradient_scale).max(self.stop.absolute_tolerance)
    }

    /// Whether a point has been within the tolerance without having settled.
    pub fn is_settling(&self) -> bool {
        self.demand.is_some()
    }

    /// What the method aims at: the tolerance, or less where the point has yet to settle.
    pub fn aim(&self) -> f64 {
        let demand = self.demand.filter(|_| self.stop.settles);
        let demand = demand.map_or(f64::INFINITY, |demand| AIM_SHARE * demand.level);
        self.tolerance().min(demand).max(self.stop.absolute_tolerance)
    }

    /// Whether steps within the tolerance have long neither lowered f visibly nor halved stationarity.
    pub fn has_stalled(&mut self, at: &Iterate, goal: &Goal, iteration: u64) -> bool {
        let stationarity = at.stationarity(goal.bound);
        let is_settling = goal.settles && stationarity <= self.tolerance();
        let counts_gradient = self.has_rescaling_paid(at, goal);
        self.headway.take_if(|before| {
            !is_settling
                || (counts_gradient && stationarity < 0.5 * before.stationarity)
                || at.value < before.value - goal.noise(at.value)
        });
        let headway = self.headway.get_or_insert(Headway { iteration, value: at.value, stationarity });
        iteration >= headway.iteration + SETTLING_PATIENCE
    }

    /// Faint directions can take long to vanish, and until then stationarity stays large. For a linear f, a
    /// small duality gap says more than that. Returns whether `at` has one.
    pub fn closes_gap(
        &self,
        problem: &mut Problem,
        at: &mut Iterate,
        goal: &Goal,
        iteration: u64,
        is_stuck: bool,
    ) -> Flow<bool> {
        let Traits { is_linear, normalisation, has_multipliers, .. } = problem.traits;
        let level = self.tolerance().min(if goal.settles { small_gap(at, goal).level } else { f64::INFINITY });
        if is_linear
            && normalisation.is_some()
            && !has_multipliers
            && (is_stuck || iteration >= GAP_PATIENCE)
            && at.stationarity(goal.bound) > level
        {
            at.prove_gap(problem, level)?;
        }
        Ok(at.is_gap_proved())
    }

    /// Whether stationarity is within `tolerance`. The proof is sought only where the estimate passes, or `is_last`.
    pub fn is_within(
        &self,
        problem: &mut Problem,
        at: &mut Iterate,
        bound: usize,
        tolerance: f64,
        is_last: bool,
    ) -> Flow<Verdict> {
        match is_last || at.stationarity(bound) <= tolerance {
            true => is_stationary(problem, at, bound, tolerance, self.proof),
            false => Ok(Verdict::No),
        }
    }

    /// Whether `at` is within the tolerance, and needs no more steps.
    pub fn has_converged(
        &mut self,
        problem: &mut Problem,
        at: &mut Iterate,
        goal: &Goal,
        activity: Activity,
        is_stuck: bool,
    ) -> Flow<Verdict> {
        if !is_stuck && (activity.has_work || (goal.settles && activity.is_slow)) {
            return Ok(Verdict::No);
        }
        let verdict = self.is_within(problem, at, goal.bound, self.tolerance(), is_stuck)?;
        let stationarity = at.stationarity(goal.bound);
        if verdict == Verdict::No || !goal.settles || stationarity <= self.stop.absolute_tolerance {
            return Ok(verdict);
        }
        let demand = demand(problem, at, goal, activity)?;
        // Under constraints the demand is on the duality gap, to which a negative eigenvalue adds.
        if problem.traits.is_constrained() && stationarity <= demand.level {
            at.certify(problem, goal.bound, demand.level)?;
        }
        if at.stationarity(goal.bound) > demand.level {
            self.demand = Some(demand);
            return Ok(Verdict::No);
        }
        Ok(verdict)
    }

    /// Takes the scale that holds at a point where the solve would end. Returns whether the present one did.
    pub fn rescale(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Verdict> {
        let bound = goal.bound;
        if at.is_certain(bound) && at.stationarity(bound) <= self.stop.absolute_tolerance {
            return Ok(Verdict::Yes);
        }
        let Some(scale) = self.scale.at(problem, at)? else {
            return Ok(Verdict::Undecided);
        };
        if scale < SAME_SCALE * self.gradient_scale && self.gradient_scale < SAME_SCALE * scale {
            return Ok(Verdict::Yes);
        }
        if scale < self.gradient_scale && !self.has_rescaling_paid(at, goal) {
            return Ok(Verdict::Yes);
        }
        self.rescaled_at = Some(at.value);
        self.gradient_scale = scale;
        self.demand = None;
        self.headway = None;
        Ok(Verdict::No)
    }

    /// Whether f has fallen visibly since the scale last changed. Where f flattens out for ever, its
    /// scale and its gradient fall without that, and are no longer followed.
    fn has_rescaling_paid(&self, at: &Iterate, goal: &Goal) -> bool {
        self.rescaled_at.is_none_or(|before| before - at.value > goal.noise(at.value))
    }

    pub fn standstill<'a>(&self, at: &'a mut Iterate, goal: &'a Goal, has_converged: Verdict) -> Standstill<'a> {
        Standstill {
            at,
            goal,
            tolerance: self.tolerance(),
            has_converged,
            demand: self.demand.filter(|_| goal.settles),
        }
    }
}
