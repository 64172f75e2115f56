//! What the general steps of one solve have found out about f, and when they probe for more.

use super::factor_iterate::{FactorIterate, Move};
use super::fit::Response;
use super::metric::Metric;
use super::probes::{DISTANCE, Outlay, Probes};
use super::series::Depth;
use crate::error::Flow;
use crate::geometry::Point;
use crate::linalg::{Pair, Random, Svd};

use crate::method::auto::steps::plan::{FADING, WEAK_SHARE};
use crate::objective::Problem;

/// The rate of the steps is judged over this many.
pub const WINDOW: usize = 10;
/// Probes must be able to save this many steps, beside the next many times their cost.
const LONG_WAY: f64 = 60.0;
const RETURN: f64 = 3.0;
/// They wait for steps that cost this share of theirs.
const WAIT: f64 = 0.5;
/// Where a first round costs more than this many steps, one for the rows' scales comes before it.
const ROWS_FIRST: f64 = 150.0;
/// A learned metric is contested again after this many times the steps so far.
const CONTEST_PAUSE: usize = 2;
/// The misfit of phase retrieval from about eight measurements for each unknown. Fewer leave local minima.
const RUGGED: f64 = 0.3;

/// A learned metric rests on a model of f, and can be worse than none. So where the steps stay slow,
/// the former one gets a trial.
#[derive(Clone)]
pub struct Former {
    pub metric: Metric,
    pub scale: Option<f64>,
    /// No trial comes before so many steps in all.
    pub due: usize,
}

#[derive(Clone)]
pub struct Experience {
    pub metric: Metric,
    /// The inverse of the curvature in that metric, once steps have measured it.
    pub scale: Option<f64>,
    /// Whether f amounts to hardly more measurements than X has unknowns.
    pub is_scarce: bool,
    pub steps: usize,
    /// The latest round of probes, and the steps before it.
    probed: Option<(Depth, usize)>,
    /// What was in use before a metric was learned.
    pub former: Option<Former>,
    may_learn: bool,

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
            probed: None,
            former: None,
            may_learn: true,
            peaks: Vec::new(),
            random,
        }
    }

    /// Takes up a learned metric.
    pub fn adopt(&mut self, metric: Metric, scale: Option<f64>) {
        let metric = std::mem::replace(&mut self.metric, metric);
        let scale = std::mem::replace(&mut self.scale, scale);
        self.former.get_or_insert(Former { metric, scale, due: 0 });
    }

    /// Puts each of the metric and the former one in the other's place.
    pub fn exchange(&mut self) {
        if let Some(former) = &mut self.former {
            std::mem::swap(&mut former.metric, &mut self.metric);
            std::mem::swap(&mut former.scale, &mut self.scale);
            former.due = CONTEST_PAUSE * self.steps;
        }
    }

    /// Keeps to the metric in use for good, which has beaten the learned one.
    pub fn give_up_learning(&mut self) {
        self.former = None;
        self.may_learn = false;
    }

    pub fn learned(&self) -> Option<&Metric> {
        self.former.as_ref().map(|_| &self.metric)
    }

    /// For a cycle from `start`.
    pub fn starting_at(mut self, start: &Svd) -> Self {
        if self.peaks.len() != start.rank() {
            self.peaks.clone_from(&start.sigma);
        }
        self
    }

    /// Whether all of X is weak beside what it was. No direction of it need then be weak beside another.
    pub fn has_vanished(&self, point: &Svd) -> bool {
        self.peaks.first().is_some_and(|peak| point.top() < WEAK_SHARE * peak)
    }

    /// Whether the weakest direction has all but vanished, since the last time that it had.
    pub fn is_fading(&mut self, point: &Svd) -> bool {
        let weakest = self.peaks.len() - 1;
        let now = point.sigma.get(weakest).copied().unwrap_or(0.0);
        let is_weak = now < WEAK_SHARE * point.top() || self.has_vanished(point);
        let has_faded = is_weak && now < FADING * self.peaks[weakest];
        for (peak, sigma) in self.peaks.iter_mut().zip(&point.sigma) {
            *peak = peak.max(*sigma);
        }
        if has_faded {
            self.peaks[weakest] = now;
        }
        has_faded
    }

    /// The deepest round of probes that would repay its cost, with so many steps `left`. Each waits for
    /// steps in proportion to its cost and to those before the last, which bounds the loss.
    pub fn due_probes(&self, problem: &Problem, rank: usize, left: f64) -> Option<Depth> {
        let step = self.step_seconds(problem, rank);
        let outlay = |depth| Outlay::of(problem, &self.metric, rank, depth);
        let repays = |&depth: &Depth, pause: f64| {
            let outlay = outlay(depth);
            let cost = outlay.seconds / step;
            self.steps as f64 >= WAIT * cost + pause
                && left > LONG_WAY * (1.0 + outlay.step_seconds / step) + RETURN * cost
        };
        match self.probed {
            _ if !self.may_learn => None,
            None => {
                let saves_much = outlay(Depth::First).seconds > ROWS_FIRST * step;
                [Depth::First, Depth::Rows]
                    .into_iter()
                    .find(|depth| repays(depth, 0.0) && (*depth == Depth::First || saves_much))
            }
            Some((Depth::Rows, _)) => Some(Depth::First).filter(|depth| repays(depth, 0.0)),
            Some((_, steps)) => Some(Depth::Further).filter(|depth| repays(depth, RETURN * steps as f64 + LONG_WAY)),
        }
    }

    /// What a step at this `rank` costs, with its call.
    pub fn step_seconds(&self, problem: &Problem, rank: usize) -> f64 {
        problem.costs.call(rank) + self.metric.step_seconds(problem, rank)
    }

    /// Whether f may have local minima at the rank of `point`, judged by two evaluations. Its
    /// curvature along the strongest column of Y is then far from the same in all directions.
    pub fn is_rugged(&self, problem: &mut Problem, point: &Point) -> Flow<bool> {
        let Some(here) = FactorIterate::of(problem, &self.metric, point, None)? else {
            return Ok(false);
        };
        let scalar = problem.traits.structure.scalar();
        let rows = problem.shape.left;
        let length = DISTANCE * here.z().left.column_norms()[0] / (rows as f64).sqrt();
        let moves = self.random.clone().block_of(scalar, rows, 1).scaled(length);
        let direction = Pair::from_fn(|_| moves.resized(here.rank()));
        let mut there = here.clone();
        if !there.move_to(
            problem,
            &self.metric,
            &here,
            Move { step: 1.0, direction: &direction, parameters: here.parameters.clone() },
            None,
        )? {
            return Ok(false);
        }
        there.gradient.left.add(-1.0, &here.gradient.left);
        Ok(Response { moves, changes: there.gradient.left.resized(1) }.misfit() > RUGGED)
    }

    /// Probes around `z`, which is in the variables of the metric.
    pub fn probes(&mut self, problem: &Problem, z: Svd, depth: Depth) -> Probes {
        self.probed = Some((depth, self.steps));
        self.random = self.random.clone().fork();
        Probes::new(problem, z, depth, self.random.clone())
    }
}
