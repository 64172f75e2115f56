//! The bookkeeping of the rank-increasing Algorithm 5.1, and its choice of the next bound.

use crate::error::{Error, Flow, ensure, error};
use crate::geometry::Iterate;
use crate::linalg::{Random, sketch};
use crate::objective::Problem;
use crate::runtime::Buffer;

/// The default epsilon over the scale of the gradient.
const FIRST_TOLERANCE: f64 = 0.01;
/// Below this tangent share, more iterations cannot remove the residual.
const UNEXPLAINED_SHARE: f64 = 0.01;
/// Nor can they at a stationary point whose gradient is this many times the tolerance.
const LARGE_RESIDUAL: f64 = 100.0;
/// The sketch that tells signal from noise: enough columns and steps to show a flat spectrum.
const WIDTH: usize = 12;
const POWER_STEPS: usize = 3;
/// A spectrum is flat within this factor, and beyond a cliff below this share of the last offer.
const FLAT: f64 = 2.0;
const CLIFF: f64 = 0.25;

/// The end of a stage of the rank-increasing algorithm.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stage<'a> {
    /// Counts from 0.
    pub index: u64,
    /// The bound during this stage. The next is from this to `max_rank`.
    pub rank_bound: usize,
    /// The bound that the library would choose next.
    pub suggested_bound: usize,
    /// The objective, penalties included.
    pub value: f64,
    /// For this stage's bound.
    pub stationarity: f64,
    /// What this stage had to reach.
    pub tolerance: f64,
    /// The point's m-by-rank left singular vectors, column-major.
    pub u: &'a [f64],
    /// Its singular values.
    pub sigma: &'a [f64],
    /// Its n-by-rank right singular vectors, column-major.
    pub v: &'a [f64],
}

pub type StageFunction<'user> = dyn FnMut(&Stage) -> Result<i64, i32> + 'user;

/// The parameters of Algorithm 5.1.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub initial_rank: usize,
    pub rank_step: usize,
    /// The paper's epsilon, or 0 for a share of the gradient's scale.
    pub first_tolerance: f64,
    /// The paper's tau.
    pub factor: f64,
}

pub struct Stages {
    schedule: Schedule,
    bound: usize,
    max_rank: usize,
    index: u64,
    has_moved: bool,
    /// The top singular value of the normal part of the gradient when the bound last rose.
    last_offer: f64,
    random: Random,
}

impl Stages {
    /// The bound is never below the start's rank.
    pub fn new(schedule: Schedule, max_rank: usize, start_rank: usize, seed: u64) -> Self {
        Self {
            schedule,
            bound: schedule.initial_rank.max(start_rank),
            max_rank,
            index: 0,
            has_moved: false,
            last_offer: 0.0,
            random: Random::new(seed),
        }
    }

    pub fn bound(&self) -> usize {
        self.bound
    }

    /// tau^i epsilon.
    pub fn tolerance(&self, gradient_scale: f64) -> f64 {
        let first = if self.schedule.first_tolerance > 0.0 {
            self.schedule.first_tolerance
        } else {
            FIRST_TOLERANCE * gradient_scale
        };
        first * self.schedule.factor.powf(self.index as f64)
    }

    /// Whether this stage has had the one iteration that each must have.
    pub fn has_moved(&self) -> bool {
        self.has_moved
    }

    pub fn note_iteration(&mut self) {
        self.has_moved = true;
    }

    /// Ends the stage at `at`, and returns whether the bound rose.
    pub fn finish(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        stage_tolerance: f64,
        last_tolerance: f64,
        chooser: Option<&mut StageFunction>,
    ) -> Flow<bool> {
        let offer = self.offer(problem, at, last_tolerance)?;
        let mut next = self.max_rank.min(self.bound + offer.map_or(0, |_| self.schedule.rank_step));
        if let Some(chooser) = chooser {
            let choice = self.ask(chooser, at, next, stage_tolerance.max(last_tolerance));
            next = problem.agree("the stage callback's next bound", choice)?;
        }
        let raised = next > self.bound;
        if raised {
            self.last_offer = offer.unwrap_or(0.0);
        }
        self.bound = next;
        self.index += 1;
        self.has_moved = false;
        Ok(raised)
    }

    /// The strength of the best new direction, if a higher bound would help.
    fn offer(&mut self, problem: &mut Problem, at: &Iterate, tolerance: f64) -> Flow<Option<f64>> {
        let context = problem.context;
        let nuclear = problem.penalty.threshold();
        // While the tangent part accounts for the residual, more iterations help and rank does not.
        let unexplained = problem.tangent_share(at.tangent_norm.powi(2), at.gradient_norm.powi(2)) <= UNEXPLAINED_SHARE;
        let stationary = at.tangent_norm <= tolerance && at.gradient_norm > LARGE_RESIDUAL * tolerance;
        if self.bound == self.max_rank
            || at.rank() < self.bound
            || at.gradient_norm <= tolerance
            || !(unexplained || stationary)
        {
            return Ok(None);
        }
        let found = sketch(context, &mut at.normal(problem)?, &mut self.random, WIDTH, POWER_STEPS)?;
        // A cliff down to a flat spectrum is where the signal ends and the noise begins.
        let flat = found.rank() == WIDTH && found.top() < FLAT * found.sigma[WIDTH - 1];
        let noise = flat && found.top() < CLIFF * self.last_offer;
        Ok((found.top() > nuclear && !noise).then_some(found.top()))
    }

    fn ask(
        &self,
        chooser: &mut StageFunction,
        at: &Iterate,
        suggested_bound: usize,
        tolerance: f64,
    ) -> Result<usize, Error> {
        let vectors = at.point.basis.as_ref().map(|basis| {
            let mut packed = Buffer::zeros(basis.rows() * basis.columns());
            basis.write_column_major(&mut packed);
            packed
        });
        let stage = Stage {
            index: self.index,
            rank_bound: self.bound,
            suggested_bound,
            value: at.value,
            stationarity: at.stationarity(self.bound),
            tolerance,
            u: &vectors.left,
            sigma: &at.point.sigma,
            v: &vectors.right,
        };
        let next = chooser(&stage).map_err(|code| error!(Callback, "the stage callback returned {code}"))?;
        ensure!(
            (self.bound as i64..=self.max_rank as i64).contains(&next),
            Callback,
            "the stage callback chose the bound {next}, but it must be from {} to max_rank = {}",
            self.bound,
            self.max_rank
        );
        Ok(next as usize)
    }
}
