//! Damped Newton steps for the small convex problems beside X: the offsets, and one new row.

use crate::objective::Loss;

/// The damping at the start. It is divided by the next number after a step that gains, and
/// multiplied by it after one that does not, though never to less than the start's.
const FIRST_DAMPING: f64 = 1e-2;
const DAMPING_FACTOR: f64 = 10.0;
/// It never falls below this, so that a Huber term beyond its threshold keeps some curvature.
const LEAST_DAMPING: f64 = 1e-6;
/// Enough for a logit without a minimiser, which gains about 1 a step, to reach rounding.
const MAX_STEPS: usize = 200;
/// A sum of many terms is good to this share of their sizes.
const ROUNDING: f64 = 1e-12;

/// Sums over the terms of a loss.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    pub value: f64,
    /// Of the squared slopes.
    pub squares: f64,
    pub curvatures: f64,
    /// What the rounding of `value` is a share of.
    size: f64,
}

impl Sums {
    /// Adds the term at `x`, which is made of parts whose sizes add up to `size`. Returns its slope
    /// and its damped second derivative.
    #[inline(always)]
    pub fn add(&mut self, loss: Loss, damping: f64, [x, size, datum, weight]: [f64; 4]) -> (f64, f64) {
        let (term, slope) = loss.at(x, datum);
        let curvature = weight * loss.damped_curvature(x, datum, slope, damping);
        let term = weight * term;
        let slope = weight * slope;
        self.value += term;
        self.squares += slope * slope;
        self.curvatures += curvature;
        self.size += term.abs() + slope.abs() * size;
        (slope, curvature)
    }

    pub fn add_penalty(&mut self, penalty: f64) {
        self.value += penalty;
        self.size += penalty;
    }
}

/// What is known at one point.
#[derive(Clone, Copy)]
pub struct Local {
    pub sums: Sums,
    /// About twice what a step would gain.
    pub decrement: f64,
    /// The decrement at which to stop.
    pub enough: f64,
}

pub trait Convex {
    /// Expands the function at the current point.
    fn expand(&mut self, damping: f64) -> Local;
    /// Moves to the minimum of the latest expansion.
    fn step(&mut self, here: &Local);
    fn undo(&mut self);
}

/// Returns the latest expansion, and whether it is at the minimum.
pub fn newton(function: &mut impl Convex) -> (Local, bool) {
    let mut damping = FIRST_DAMPING;
    let mut here = function.expand(damping);
    for _ in 0..MAX_STEPS {
        if !here.sums.value.is_finite() || here.decrement <= here.enough {
            return (here, here.sums.value.is_finite());
        }
        function.step(&here);
        let bolder = LEAST_DAMPING.max(damping / DAMPING_FACTOR);
        let noise = ROUNDING * here.sums.size;
        let next = function.expand(bolder);
        if next.sums.value <= here.sums.value + noise {
            // Below the rounding of the value, only a gradient that keeps falling shows progress.
            if here.decrement <= noise && next.decrement > here.decrement / 4.0 {
                return (next, true);
            }
            here = next;
            damping = bolder;
        } else {
            function.undo();
            damping = FIRST_DAMPING.max(damping * DAMPING_FACTOR);
            here = function.expand(damping);
        }
    }
    (here, false)
}
