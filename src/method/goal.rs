//! What a method is asked to reach, and which differences count at the scales of the problem.

use crate::geometry::Iterate;
use crate::linalg::Svd;

/// The relative error of a sum of many terms.
const VALUE_ROUNDING: f64 = 1e-13;
/// A gradient this far below its scale is rounding, and offers no direction.
const GRADIENT_ROUNDING: f64 = 1e-14;
/// A gradient that has fallen to this share of its scale, with f bearing it out, is right.
const TRUSTED_SHARE: f64 = 1e-5;
/// A step that f cannot see counts if it cuts stationarity to this share.
const POLISH: f64 = 0.5;
/// A trap needs a gradient that is not small: above this share of its scale.
const SUSPECT_SHARE: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct Goal {
    /// The paper's r.
    pub bound: usize,
    /// On stationarity, absolute.
    pub tolerance: f64,
    /// Whether the point must also have settled, because the caller left the tolerance alone.
    pub settles: bool,
    pub target_value: f64,
    /// The paper's Delta.
    pub rank_threshold: f64,
    /// Whether Delta is the library's choice, which it may raise for one iteration.
    pub threshold_is_free: bool,
    /// The size of the gradient that the relative tolerance refers to.
    pub gradient_scale: f64,
    /// The magnitude of f at the start. f may be computed with errors in proportion to it.
    pub value_scale: f64,
}

impl Goal {
    /// For work on another objective, which ends at this `tolerance` alone.
    pub fn rough(&self, tolerance: f64) -> Self {
        Self { tolerance, target_value: f64::NEG_INFINITY, settles: false, ..*self }
    }

    /// A change in f that rounding can explain.
    pub fn noise(&self, value: f64) -> f64 {
        VALUE_ROUNDING * value.abs().max(self.value_scale)
    }

    pub fn is_rounding(&self, at: &Iterate) -> bool {
        at.gradient_norm <= GRADIENT_ROUNDING * self.gradient_scale
    }

    /// Whether the gradient alone may judge steps whose gain is below the rounding of f.
    pub fn trusts(&self, stationarity: f64) -> bool {
        stationarity <= TRUSTED_SHARE * self.gradient_scale
    }

    /// Whether the gradient is large enough for `at` to be near a trap.
    pub fn suspects(&self, at: &Iterate) -> bool {
        at.gradient_norm > SUSPECT_SHARE * self.gradient_scale
    }

    /// Whether the point has full rank and a smallest singular value of at most Delta.
    pub fn is_near_lower_rank(&self, point: &Svd) -> bool {
        let is_small = |&sigma: &f64| sigma <= self.rank_threshold;
        point.rank() == self.bound && point.sigma.last().is_some_and(is_small)
    }

    /// Whether `next` is as low as `at` to rounding, and clearly closer to stationary or newly within the tolerance.
    pub fn polishes(&self, at: &Iterate, next: &Iterate) -> bool {
        // The excess of `next` has not been measured. So that of `at` counts only if `next` has taken it up.
        let before = match next.rank() > at.rank() {
            true => at.stationarity(self.bound),
            false => at.first_stationarity(self.bound),
        };
        let needed = match before > self.tolerance {
            true => self.tolerance.max(POLISH * before),
            false => POLISH * before,
        };
        self.trusts(at.stationarity(self.bound))
            && next.value <= at.value + self.noise(at.value)
            && next.first_stationarity(self.bound) < needed
    }

    /// Whether `next` is lower than `at`, or as low and simpler or closer to stationary.
    pub fn improves(&self, at: &Iterate, next: &Iterate) -> bool {
        next.value < at.value || self.simplifies(at, next) || self.polishes(at, next)
    }

    /// The rank of `at` without the weakest directions that a large gradient has driven to zero, as far as f can tell.
    pub fn held_rank(&self, at: &Iterate) -> usize {
        let is_held =
            |(&pull, sigma): (&f64, &f64)| !at.has_kink() || self.trusts(pull) || pull * sigma > self.noise(at.value);
        at.pulls().iter().zip(&at.point.sigma).rposition(is_held).map_or(0, |last| last + 1)
    }

    /// Whether `next` has a lower rank, and is as low as `at` to rounding. The rounding of an exact
    /// fit is that of its entries, far below that of f at the start. But where a large gradient drives the
    /// directions to zero, f may be too coarse to show that they are better gone.
    pub fn simplifies(&self, at: &Iterate, next: &Iterate) -> bool {
        let are_driven_out = || next.rank() >= self.held_rank(at);
        let rise = next.value - at.value;
        next.rank() < at.rank()
            && (rise <= VALUE_ROUNDING * VALUE_ROUNDING * self.value_scale
                || (rise <= self.noise(at.value) && are_driven_out()))
    }
}
