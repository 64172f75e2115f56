//! The line search of the quasi-Newton steps.

use crate::runtime::Context;

/// The share of its promised decrease that a step must deliver.
const ARMIJO: f64 = 1e-4;
/// On a parabola, a far slope within this share of the first implies a decrease.
pub const FLATTENED: f64 = 0.8;
/// Where f is not convex along a step, the next is this many times as long.
pub const STRETCH: f64 = 2.0;
/// A step is cut to the minimum of its parabola within these shares, or blindly by the next.
const LEAST_SHRINK: f64 = 0.02;
const MOST_SHRINK: f64 = 0.5;
const BLIND_SHRINK: f64 = 0.25;
/// A search ends at this step, or after this many tries whose gain f could not have shown.
const SHORTEST_STEP: f64 = 1e-20;
const MAX_UNSEEN_TRIES: usize = 3;

pub struct Backtracking {
    /// The length to try.
    pub step: f64,
    /// The derivative of the objective by the step, at 0.
    slope: f64,
    /// A change in f that rounding can explain.
    noise: f64,
    unseen_tries: usize,
}

impl Backtracking {
    pub fn new(slope: f64, noise: f64) -> Self {
        Self { step: 1.0, slope, noise, unseen_tries: 0 }
    }

    pub fn goes_on(&self) -> bool {
        let descends = self.slope < 0.0 && self.slope.is_finite();
        descends && self.step > SHORTEST_STEP && self.unseen_tries < MAX_UNSEEN_TRIES
    }

    /// Where f cannot show the gain, a flatter slope at the far end vouches for it.
    pub fn accepts(&self, change: f64, has_flattened: impl FnOnce() -> bool) -> bool {
        (change < 0.0 && change <= ARMIJO * self.step * self.slope) || (change <= self.noise && has_flattened())
    }

    /// Cuts a step that made this `change`, or left the domain, and returns by which factor.
    pub fn shorten(&mut self, context: &Context, change: Option<f64>) -> f64 {
        let promised = self.step * self.slope;
        let parabola = change.map(|change| promised / (2.0 * (promised - change)));
        let shrink = parabola
            .filter(|share| !share.is_nan())
            .map_or(BLIND_SHRINK, |share| share.clamp(LEAST_SHRINK, MOST_SHRINK));
        self.unseen_tries += usize::from(-promised <= self.noise);
        self.step *= shrink;
        context.counts.backtracks.tick();
        shrink
    }
}
