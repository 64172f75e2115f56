//! Further solves from random starts, of which the best is kept.

use std::time::Instant;

use super::handle::Solver;
use super::options::Options;
use super::report::Status;
use super::run::Ending;
use crate::error::{Error, ErrorKind, contain};
use crate::linalg::{Random, Svd};
use crate::runtime::Context;

/// Two values are the same minimum if they agree to this share,
const SAME_SHARE: f64 = 1e-7;
/// or to what this many gradient steps from their points could gain.
const SAME_STEPS: f64 = 1e3;
/// No run is cut off before this many iterations, which most need no more than.
const LEAST_SHARE: f64 = 1000.0;

/// The end of one run.
struct Found {
    point: Svd,
    value: f64,
    stationarity: f64,
    /// How far the value may be above the minimum that the run approached.
    slack: f64,
    /// `None` if the run used up its share of the iterations.
    ending: Option<Ending>,
}

pub fn is_finished(status: Status) -> bool {
    matches!(status, Status::Converged | Status::PrecisionLimit)
}

impl Solver<'_> {
    /// One run from the current point, and up to `restarts` more. The limits cover them all, and
    /// the best point is the current one however the call ends.
    pub(super) fn run_with_restarts(
        &mut self,
        context: &Context,
        started: Instant,
    ) -> Result<Ending, Error> {
        if self.options.restarts == 0 {
            return self.run(context, started, f64::INFINITY);
        }
        let mut best = match self.run_share(context, started, f64::INFINITY)? {
            Some(ending) if !is_finished(ending.0) => return Ok(ending),
            ending => self.found(ending),
        };
        let outcome = contain(|| self.restart(context, started, &mut best));
        (self.point, self.paused) = (best.point, None);
        (self.report.value, self.report.stationarity) = (best.value, best.stationarity);
        outcome?
            .or(best.ending)
            .map_or_else(|| self.run(context, started, best.value), Ok)
    }

    /// A run that leaves iterations for the others. `None` if it needs more than its share.
    fn run_share(
        &mut self,
        context: &Context,
        started: Instant,
        record: f64,
    ) -> Result<Option<Ending>, Error> {
        let limit = self.options.max_iterations;
        let all = if limit.is_finite() {
            limit
        } else {
            Options::default().max_iterations
        };
        let share = (all / (self.options.restarts + 1) as f64)
            .floor()
            .max(LEAST_SHARE);
        let max_iterations = limit.min(self.report.iterations as f64 + share);
        let options = Options {
            max_iterations,
            ..self.options.clone()
        };
        let ending = self.with_options(options, |solver| solver.run(context, started, record))?;
        let is_cut_off = ending.0 == Status::IterationLimit && max_iterations < limit;
        Ok(Some(ending).filter(|_| !is_cut_off))
    }

    /// Improves on `best`. Returns the ending of a run that a limit or a stop cut short.
    fn restart(
        &mut self,
        context: &Context,
        started: Instant,
        best: &mut Found,
    ) -> Result<Option<Ending>, Error> {
        let mut random = Random::new(self.options.seed).fork().fork();
        for _ in 0..self.options.restarts {
            (self.point, self.paused) = (best.point.scrambled(context, &mut random)?, None);
            self.report.restarts += 1;
            let outcome = self.run_share(context, started, best.value);
            if outcome
                .as_ref()
                .is_err_and(|error| error.kind() == ErrorKind::OutsideDomain)
            {
                continue;
            }
            let found = self.found(outcome.clone().ok().flatten());
            let is_same = (found.value - best.value).abs() <= found.slack + best.slack;
            if found.value < best.value {
                *best = found;
            }
            match outcome? {
                Some(ending) if !is_finished(ending.0) => return Ok(Some(ending)),
                _ if is_same => break,
                _ => {}
            }
        }
        Ok(None)
    }

    fn found(&self, ending: Option<Ending>) -> Found {
        let (value, stationarity) = (self.report.value, self.report.stationarity);
        let step = self.point.top() / self.report.gradient_scale.max(f64::MIN_POSITIVE);
        let slack = SAME_SHARE * value.abs() + SAME_STEPS * step * stationarity * stationarity;
        // A run that was cut off has found no minimum.
        let slack = if ending.is_some() { slack } else { f64::NAN };
        Found {
            point: self.point.clone(),
            value,
            stationarity,
            slack,
            ending,
        }
    }
}
