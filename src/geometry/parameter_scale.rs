//! Puts the stationarity of the parameters in the units of X's, so that one tolerance serves both.
//!
//! A gradient step in X gains about (s / scale)^2 times the scale of the gradient times the norm of X. The
//! parameters get the s at which that is what their Newton step promises.

use crate::error::Flow;
use crate::linalg::Pair;
use crate::objective::{Parameters, Problem, Purpose, Site, Slopes};

/// A fall in f is never measured against less than this share of the parameters' own size in their metric, or of f at the start.
const ROUNDING_SHARE: f64 = 1e-14;
/// f may be mostly a constant. With this share of it, the default tolerance allows a gain only in its last digit.
const TESTED_VALUE_SHARE: f64 = 1e-4;
/// The metric is measured again once f has changed by this share of a marked fall.
const STALE_SHARE: f64 = 0.02;
/// For a verdict, by this share.
const VERDICT_SHARE: f64 = 1e-8;

/// The parameters of a point, and what is known of f there.
pub struct ParameterState<'a> {
    pub parameters: &'a Parameters,
    pub gradient: &'a [f64],
    pub value: f64,
    /// The norm of X.
    pub size: f64,
}

impl<'a> ParameterState<'a> {
    /// `None` without parameters, and until their metric has been measured.
    pub fn slopes<'p: 'a>(&self, problem: &Problem<'p, '_>) -> Option<Slopes<'a>> {
        let (set, metric) = problem.parameters.zip(self.parameters.metric.as_deref())?;
        Some(Slopes {
            values: self.parameters,
            gradient: self.gradient,
            bounds: &set.bounds,
            metric,
            fall: self.fall(problem),
        })
    }

    /// A change in f that counts as marked: what X accounts for, or at X = 0 what the parameters do.
    fn fall(&self, problem: &Problem) -> f64 {
        self.fall_with(problem, 1.0)
    }

    /// The same, where f itself counts with this `value_share` at X = 0.
    fn fall_with(&self, problem: &Problem, value_share: f64) -> f64 {
        let own = self.parameters.metric.as_ref().map_or(0.0, |metric| metric.energy(self.parameters));
        let marked =
            if self.size > 0.0 { problem.scales.gradient * self.size } else { own + value_share * self.value.abs() };
        marked.max(ROUNDING_SHARE * (own + problem.scales.value))
    }

    pub fn stationarity(&self, problem: &Problem) -> f64 {
        match self.slopes(problem).map(|slopes| slopes.promise()) {
            Some(0.0) | None => 0.0,
            Some(promise) => {
                problem.scales.gradient * (promise / self.fall_with(problem, TESTED_VALUE_SHARE)).sqrt().min(1.0)
            }
        }
    }

    /// The parameters with a new metric, if theirs is missing or may be stale. X has the factors `x`.
    pub fn renewed(
        &self,
        problem: &mut Problem,
        purpose: Purpose,
        x: impl FnOnce(&Problem) -> Pair,
    ) -> Flow<Option<Parameters>> {
        let Self { parameters, gradient, value, .. } = *self;
        if parameters.is_empty() {
            return Ok(None);
        }
        let fall = self.fall(problem);
        let holds = parameters.metric.as_ref().is_some_and(|metric| match purpose {
            Purpose::Steps => (metric.value - value).abs() <= STALE_SHARE * fall,
            Purpose::Verdict => (metric.value - value).abs() <= VERDICT_SHARE * fall && !metric.is_rough,
        });
        if holds {
            return Ok(None);
        }
        problem.with_measured_metric(&Site { x: &x(problem), parameters, gradient, value, fall }, purpose).map(Some)
    }
}
