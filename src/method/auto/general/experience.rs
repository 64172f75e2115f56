//! What the general steps of one solve have found out about f, and when they probe for more.

use super::factor_iterate::FactorIterate;
use super::metric::Metric;
use super::probes::{self, DISTANCE, Probes, misfit};
use crate::error::Flow;
use crate::linalg::{Random, Side, Svd};
use crate::method::auto::steps::history::Vector;
use crate::method::auto::steps::plan::{FADING, WEAK_SHARE};
use crate::objective::Problem;

/// The rate of the steps is judged over this many.
pub const WINDOW: usize = 10;
/// Probes must be able to save this many steps, beside the next many times their cost.
const LONG_WAY: usize = 60;
const RETURN: usize = 3;
/// The misfit of phase retrieval from about eight measurements for each unknown. Fewer leave local minima.
const RUGGED: f64 = 0.3;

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
    /// The largest that each singular value has been at the present rank.
    peaks: Vec<f64>,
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
            peaks: Vec::new(),
            random,
        }
    }

    /// For a cycle from `start`.
    pub fn starting_at(mut self, start: &Svd) -> Self {
        if self.peaks.len() != start.rank() {
            self.peaks.clone_from(&start.sigma);
        }
        self
    }

    /// Whether the weakest direction has all but vanished, since the last time that it had.
    pub fn is_fading(&mut self, point: &Svd) -> bool {
        let weakest = self.peaks.len() - 1;
        let now = point.sigma.get(weakest).copied().unwrap_or(0.0);
        // All of X may be vanishing, and then no direction is weak beside another.
        let is_weak = now < WEAK_SHARE * point.top() || point.top() < WEAK_SHARE * self.peaks[0];
        let has_faded = is_weak && now < FADING * self.peaks[weakest];
        for (peak, sigma) in self.peaks.iter_mut().zip(&point.sigma) {
            *peak = peak.max(*sigma);
        }
        if has_faded {
            self.peaks[weakest] = now;
        }
        has_faded
    }

    /// Whether a better metric would repay its probes, with so many steps `left`. Each round waits
    /// for steps in proportion to its cost and to those before the last, which bounds the loss.
    pub fn needs_probes(&self, problem: &Problem, rank: usize, left: f64) -> bool {
        let cost = probes::cost(problem, rank);
        let pause = self.probed_at.map_or(0, |steps| RETURN * steps + LONG_WAY);
        self.steps >= cost / 2 + pause && left > (LONG_WAY + RETURN * cost) as f64
    }

    /// Whether f may have local minima at the rank of `point`, judged by two evaluations. Its
    /// curvature along the strongest column of Y is then far from the same in all directions.
    pub fn is_rugged(&self, problem: &mut Problem, point: &Svd) -> Flow<bool> {
        let Some(here) = FactorIterate::of(problem, &self.metric, point, None)? else {
            return Ok(false);
        };
        let scalar = problem.traits.structure.scalar();
        let rows = problem.shape.left;
        let length = DISTANCE * here.z[Side::Left].column_norms()[0] / (rows as f64).sqrt();
        let moved = self.random.clone().block_of(scalar, rows, 1).scaled(length);
        let mut z = here.z.clone();
        z.add(1.0, &z.clone().map(|_, _| moved.resized(here.rank())));
        Ok(FactorIterate::at(problem, &self.metric, z, None)?.is_some_and(|mut there| {
            there.gradient.add(-1.0, &here.gradient);
            misfit(&[moved, there.gradient[Side::Left].resized(1)]) > RUGGED
        }))
    }

    /// Probes around `z`, which is in the variables of the metric.
    pub fn probes(&mut self, problem: &Problem, z: &Svd) -> Probes {
        let is_first = self.probed_at.replace(self.steps).is_none();
        self.random = self.random.clone().fork();
        Probes::new(problem, z, is_first, self.random.clone())
    }
}
