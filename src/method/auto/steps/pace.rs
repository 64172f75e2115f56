//! How fast a cycle of L-BFGS converges, and what follows from that.

use super::contract::MAX_STEPS;

use crate::method::goal::Goal;

/// A cycle is stuck after this many steps in a row without a gain.
const MAX_IDLE_STEPS: usize = 10;
/// The logarithm of the most that a tangent norm can have left to fall.
const MOST_LEFT: f64 = 25.0;
/// The default tolerance allows for this condition number, and is tightened up to the next factor.
const BENIGN_CONDITION: f64 = 30.0;
const MOST_CAUTION: f64 = 100.0;

/// The rate of the steps is measured over this many, which evens out their ups and downs.
pub const RATE_WINDOW: usize = 30;

/// Steps of variable projection, as a cycle of L-BFGS steps sees them.
#[derive(Clone, Copy)]
pub struct Takeover {
    /// They take over only after more than this many steps of the cycle.
    pub patience: usize,
    /// The L-BFGS steps that they are expected to cost in all.
    pub steps: f64,
    /// Whether it must have the last word. L-BFGS steps cannot see what a dominant line hides.
    pub is_needed: bool,
}

pub struct Pace {
    /// The lowest tangent norm up to each step.
    lowest: Vec<f64>,
    /// Steps in a row that neither f nor the gradient showed to be a gain.
    idle_steps: usize,
    /// The condition number is at least this, as the cycle before has shown.
    known_condition: f64,
    /// `None` where variable projection cannot take over.
    pub takeover: Option<Takeover>,
}

impl Pace {
    pub fn new(known_condition: f64, takeover: Option<Takeover>) -> Self {
        Self { lowest: Vec::new(), idle_steps: 0, known_condition, takeover }
    }

    /// Takes in a step that ended at this `tangent` norm.
    pub fn note(&mut self, tangent: f64, has_gained: bool) {
        let lowest = self.lowest.last().copied().unwrap_or(f64::INFINITY);
        self.idle_steps = if has_gained || tangent < lowest { 0 } else { self.idle_steps + 1 };
        self.lowest.push(lowest.min(tangent));
    }

    /// Forgets steps that were of another kind.
    pub fn restart(&mut self) {
        self.lowest = Vec::new();
        self.idle_steps = 0;
        self.known_condition = 1.0;
    }

    pub fn steps(&self) -> usize {
        self.lowest.len()
    }

    pub fn is_long(&self) -> bool {
        self.steps() >= MAX_STEPS
    }

    pub fn is_stuck(&self) -> bool {
        self.idle_steps >= MAX_IDLE_STEPS
    }

    /// By what share the tangent norm has fallen in each of the latest steps, up to `window`.
    fn rate(&self, window: usize) -> f64 {
        let last = self.steps() - 1;
        let window = window.min(self.steps() - 1);
        (self.lowest[last - window] / self.lowest[last]).ln() / window as f64
    }

    /// The condition number at which conjugate gradients would have the present rate.
    pub fn condition(&self) -> f64 {
        (2.0 / self.rate(RATE_WINDOW)).powi(2)
    }

    /// By how much to overshoot the tolerance if the point is to settle. The error is the gradient
    /// times the condition number.
    pub fn caution(&self, goal: &Goal) -> f64 {
        let condition = self.condition().max(self.known_condition);
        if goal.settles { (condition / BENIGN_CONDITION).clamp(1.0, MOST_CAUTION) } else { 1.0 }
    }

    /// The steps from this `tangent` norm to the goal, at the rate of the latest `window`.
    pub fn steps_left(&self, tangent: f64, goal: &Goal, window: usize) -> f64 {
        (tangent * self.caution(goal) / goal.tolerance).ln().min(MOST_LEFT) / self.rate(window)
    }

    /// Whether variable projection would reach the goal sooner. Below full rank slowness is the
    /// usual sign of a missing direction, and takes a whole cycle to tell.
    pub fn is_slow(&self, tangent: f64, goal: &Goal, full_rank: bool) -> bool {
        self.takeover.is_some_and(|Takeover { patience, steps, .. }| {
            self.steps() > patience
                && (full_rank || self.is_long())
                && self.steps_left(tangent, goal, RATE_WINDOW) > steps
        })
    }
}
