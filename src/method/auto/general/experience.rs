//! What the general steps of one solve have found out about f, and when they probe for more.

use super::metric::Metric;
use super::probes::{self, Probes};
use crate::linalg::{Random, Svd};
use crate::objective::Problem;

/// The rate of the steps is judged over this many.
pub const WINDOW: usize = 10;
/// Probes must be able to save this many steps, beside the next many times their cost.
const LONG_WAY: usize = 60;
const RETURN: usize = 3;

#[derive(Clone)]
pub struct Experience {
    pub metric: Metric,
    /// The inverse of the curvature in that metric, once steps have measured it.
    pub scale: Option<f64>,
    /// Whether f amounts to hardly more measurements than X has unknowns.
    pub is_scarce: bool,
    pub steps: usize,
    /// The steps before the latest probes.
    probed_at: Option<usize>,
    random: Random,
}

impl Experience {
    pub fn new(random: Random) -> Self {
        Self {
            metric: Metric::default(),
            scale: None,
            is_scarce: false,
            steps: 0,
            probed_at: None,
            random,
        }
    }

    /// Whether a better metric would repay its probes, with so many steps `left`. Each round waits
    /// for steps in proportion to its cost and to those before the last, which bounds the loss.
    pub fn needs_probes(&self, problem: &Problem, rank: usize, left: f64) -> bool {
        let cost = probes::cost(problem, rank);
        let pause = self.probed_at.map_or(0, |steps| RETURN * steps + LONG_WAY);
        self.steps >= cost / 2 + pause && left > (LONG_WAY + RETURN * cost) as f64
    }

    /// Probes around `z`, which is in the variables of the metric.
    pub fn probes(&mut self, problem: &Problem, z: &Svd) -> Probes {
        let is_first = self.probed_at.replace(self.steps).is_none();
        self.random = self.random.clone().fork();
        Probes::new(problem, z, is_first, self.random.clone())
    }
}
