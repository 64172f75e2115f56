//! The decision to stop, and the message that says why.

use super::diagnose::{explain_standstill, note_on_precision};
use super::ending::{Ending, Status};
use super::settling;
use crate::error::{Flow, short};
use crate::geometry::Iterate;
use crate::method::{Goal, Method, Proof, sweeps};
use crate::objective::Problem;

/// The method aims at this share of what settling asks for, since that changes from point to point.
const AIM_SHARE: f64 = 0.5;

/// Settling is given up after this many iterations without headway.
const SETTLING_PATIENCE: u64 = 500;

/// When a task ends.
#[derive(Clone, Copy, PartialEq)]
pub struct Stop {
    /// Relative to the gradient at zero.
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
        }
    }
}

/// A [`Stop`] at the scale of one problem.
pub struct Stopping {
    pub stop: Stop,
    pub gradient_scale: f64,
    /// The stationarity that settling last asked for, and why.
    demand: Option<(f64, &'static str)>,
    /// The iteration, the value and the stationarity when the steps last made headway.
    headway: (u64, f64, f64),
}

/// Whether stationarity is within `tolerance`, for certain.
pub fn is_stationary(
    problem: &mut Problem,
    at: &mut Iterate,
    bound: usize,
    tolerance: f64,
    stuck: bool,
) -> Flow<bool> {
    let looks_so = at.stationarity(bound) <= tolerance;
    let worth_proving = match sweeps::proof(problem, at, bound) {
        Proof::Cheap => looks_so || stuck,
        Proof::Costly => looks_so,
        Proof::PutOff => looks_so && stuck,
        Proof::GivenUp => false,
    };
    if !worth_proving {
        return Ok(false);
    }
    at.certify(problem, bound, tolerance)?;
    Ok(at.stationarity(bound) <= tolerance)
}

impl Stopping {
    pub fn new(stop: Stop) -> Self {
        Self {
            stop,
            gradient_scale: f64::NAN,
            demand: None,
            headway: (0, f64::INFINITY, f64::INFINITY),
        }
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
        let demand = demand.map_or(f64::INFINITY, |demand| AIM_SHARE * demand.0);
        self.tolerance()
            .min(demand)
            .max(self.stop.absolute_tolerance)
    }

    pub fn at_target(&self, at: &Iterate) -> Option<Ending> {
        let (value, target) = (at.value, self.stop.target_value);
        let message = || {
            format!(
                "reached the target: the objective {value:.6e} is at most target_value = {}",
                short(target)
            )
        };
        (value <= target).then(|| (Status::TargetReached, message()))
    }

    /// Whether steps within the tolerance have long neither lowered f visibly nor halved stationarity.
    pub fn has_stalled(&mut self, at: &Iterate, goal: &Goal, iteration: u64) -> bool {
        let ((_, value, before), now) = (self.headway, at.stationarity(goal.bound));
        let is_settling = goal.settles && now <= self.tolerance();
        if !is_settling || now < 0.5 * before || at.value < value - goal.noise(at.value) {
            self.headway = (iteration, at.value, now);
        }
        iteration >= self.headway.0 + SETTLING_PATIENCE
    }

    /// Whether a point that is within the tolerance needs no more steps.
    pub fn has_settled(
        &mut self,
        problem: &mut Problem,
        method: &dyn Method,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<bool> {
        let stationarity = at.stationarity(goal.bound);
        if !goal.settles || stationarity <= self.stop.absolute_tolerance {
            return Ok(true);
        }
        let demand = settling::demand(problem, method, at, goal)?;
        if stationarity > demand.0 {
            self.demand = Some(demand);
        }
        Ok(stationarity <= demand.0)
    }

    /// The ending at a point that no step improves.
    pub fn standstill(
        &self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        stationary: bool,
    ) -> Flow<Ending> {
        let (measure, tolerance) = (at.stationarity(goal.bound), self.tolerance());
        if stationary {
            let mut note = note_on_precision(problem, at)?.to_owned();
            if problem.is_psd()
                && problem.penalty.is_convex()
                && at
                    .excess
                    .as_ref()
                    .is_some_and(|excess| excess.top() <= tolerance)
            {
                note += ". The gradient is positive semidefinite, so if f is convex this is its global minimum at any rank";
            }
            let message = format!(
                "converged: stationarity {measure:.3e} is within the tolerance {tolerance:.3e}{note}"
            );
            return Ok((Status::Converged, message));
        }
        let cause = explain_standstill(problem, at, goal)?;
        let mut message =
            format!("{cause}: stationarity is {measure:.3e}, and the tolerance {tolerance:.3e}");
        if let Some((demand, why)) = self.demand
            && goal.settles
            && measure <= tolerance
            && measure > demand
        {
            message += &format!(", but {why}");
        }
        if sweeps::proof(problem, at, goal.bound) == Proof::GivenUp {
            message += "; below max_rank at this size that is an estimate, and crfdr_measure_stationarity can certify the point";
        }
        Ok((Status::PrecisionLimit, message))
    }
}
