//! The decision to stop, and the message that says why.

use super::diagnose::explain_standstill;
use super::options::{Algorithm, Options};
use super::report::Status;
use super::run::{Ending, Run};
use super::settling;
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::method::{Proof, separation, sweeps};

/// The method aims at this share of what settling asks for, since that changes from point to point.
const AIM_SHARE: f64 = 0.5;

/// The options that end a solve.
pub struct Limits {
    pub(super) max_rank: usize,
    pub(super) max_iterations: u64,
    pub(super) tolerance: f64,
    pub(super) is_auto: bool,
    pub(super) settles: bool,
    /// Whether to watch for a loss that has no minimiser.
    pub(super) may_run_away: bool,
    pub(super) absolute_tolerance: f64,
    pub(super) target_value: f64,
    pub(super) rank_threshold: f64,
}

impl Limits {
    pub fn new(options: &Options, max_rank: usize) -> Self {
        Self {
            max_rank,
            max_iterations: options.max_iterations as u64,
            tolerance: options.tolerance.relative,
            may_run_away: options.method == Algorithm::Auto && !options.loss().is_of_residual(),
            is_auto: options.method == Algorithm::Auto,
            settles: options.method == Algorithm::Auto && !options.tolerance.is_given,
            absolute_tolerance: options.absolute_tolerance,
            target_value: options.target_value,
            rank_threshold: options.rank_threshold,
        }
    }
}

impl Run<'_, '_> {
    pub(super) fn tolerance(&self) -> f64 {
        (self.limits.tolerance * self.state.gradient_scale).max(self.limits.absolute_tolerance)
    }

    /// What the method aims at: the tolerance, or less where the point has yet to settle.
    pub(super) fn aim(&self) -> f64 {
        let demand = if self.limits.settles {
            AIM_SHARE * self.state.demand.0
        } else {
            f64::INFINITY
        };
        self.tolerance()
            .min(demand)
            .max(self.limits.absolute_tolerance)
    }

    /// Whether stationarity is within `tolerance`, for certain.
    pub(super) fn is_stationary(
        &mut self,
        at: &mut Iterate,
        tolerance: f64,
        stuck: bool,
    ) -> Flow<bool> {
        let bound = self.goal().bound;
        let looks_so = at.stationarity(bound) <= tolerance;
        let worth_proving = match sweeps::proof(&self.problem, at, bound) {
            Proof::Cheap => looks_so || stuck,
            Proof::Costly => looks_so,
            Proof::PutOff => looks_so && stuck,
            Proof::GivenUp => false,
        };
        if !worth_proving {
            return Ok(false);
        }
        at.certify(&mut self.problem, bound)?;
        Ok(at.stationarity(bound) <= tolerance)
    }

    pub(super) fn runaway(&mut self, at: &Iterate, is_last: bool) -> Flow<Option<Ending>> {
        if !self.limits.may_run_away {
            return Ok(None);
        }
        Ok(
            separation::check(&mut self.problem, at, is_last)?.map(|(count, message)| {
                self.report.undetermined = count as f64;
                (Status::PrecisionLimit, message)
            }),
        )
    }

    /// Whether a point that is within the tolerance needs no more steps.
    pub(super) fn has_settled(&mut self, at: &Iterate) -> Flow<bool> {
        let goal = self.goal();
        let stationarity = at.stationarity(goal.bound);
        if !goal.settles || stationarity <= self.limits.absolute_tolerance {
            return Ok(true);
        }
        let demand = settling::demand(&mut self.problem, at, &goal)?;
        if stationarity > demand.0 {
            self.state.demand = demand;
        }
        Ok(stationarity <= demand.0)
    }

    pub(super) fn standstill(&mut self, at: &Iterate, stationary: bool) -> Flow<Ending> {
        let goal = self.goal();
        let (measure, tolerance) = (at.stationarity(goal.bound), self.tolerance());
        if stationary {
            return Ok((
                Status::Converged,
                format!(
                    "converged: stationarity {measure:.3e} is within the tolerance {tolerance:.3e}"
                ),
            ));
        }
        let cause = explain_standstill(&mut self.problem, at, &goal)?;
        let caveat = if sweeps::proof(&self.problem, at, goal.bound) == Proof::GivenUp {
            "; below max_rank at this size that is an estimate, and crfdr_measure_stationarity can certify the point"
        } else {
            ""
        };
        let unsettled = match self.state.demand {
            (demand, why) if goal.settles && measure <= tolerance && measure > demand => {
                format!(", but {why}")
            }
            _ => String::new(),
        };
        Ok((
            Status::PrecisionLimit,
            format!(
                "{cause}: stationarity is {measure:.3e}, and the tolerance {tolerance:.3e}{unsettled}{caveat}"
            ),
        ))
    }
}
