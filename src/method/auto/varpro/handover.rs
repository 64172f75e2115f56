//! When slow L-BFGS steps hand over to projection steps, and when those hand back.
//!
//! Work is counted in L-BFGS steps, from the sizes of the problem, and never timed.

use crate::linalg::{Side, Svd, norm};
use crate::method::auto::completion::prior;
use crate::method::auto::steps::pace::{RATE_WINDOW, Takeover};
use crate::objective::Problem;
use crate::runtime::has_room;

/// The L-BFGS steps that are taken first, for each that a projection step is expected to cost.
const PATIENCE: f64 = 2.0;
/// A projection step that costs more than this is dear: detours around spikes are tried before it.
const DEAR: f64 = 100.0;
/// It then waits for the last step of a cycle.
const DEAR_PATIENCE: usize = 99;
/// The projection steps that finish a solve, roughly.
const EXPECTED_STEPS: f64 = 12.0;

/// What a projection step costs beside its linear equations: this, and twice the rank.
const OVERHEAD: f64 = 8.0;
/// Conjugate gradients take about this many iterations over the spare samples for each degree of
/// freedom, since those are what decouples the rows.
const COUPLING: f64 = 200.0;
/// Processor cycles of a L-BFGS step for each sample, and for each entry of the factors.
const SAMPLE_CYCLES: f64 = 8.0;
const FACTOR_CYCLES: f64 = 10.0;
/// Without terms, a projection step reads all entries of the gradient so many times, and takes so long for each.
const SWEEPS: f64 = 3.0;
const ENTRY_SECONDS: f64 = 1e-8;
/// Floating-point operations in a cycle, when a matrix is factored.
const FLOPS_A_CYCLE: f64 = 8.0;
/// Projection steps that do not pay may take this many times the work of the L-BFGS ones,
const ALLOWANCE: f64 = 4.0;
/// and always this many processor cycles, about a second: a plateau often ends in a descent.
/// Under a nuclear penalty it does not.
const FREE_CYCLES: f64 = 2e9;

/// A step holds this many blocks of each line: those of a point, of a trial and of the solver.
const BLOCK_COPIES: f64 = 3.0;
/// They may take so many bytes for each sample, and always the next number.
const BLOCK_BYTES_A_SAMPLE: f64 = 64.0;
const BLOCK_BYTES: f64 = 512e6;
/// Fewer bytes than this are always there.
const SMALL_BYTES: f64 = 1e6;

/// A line dominates if it has this share of a direction of X, or of all weights.
const DOMINANT: f64 = 0.999;

/// The processor cycles of a L-BFGS step.
pub fn step_cycles(problem: &Problem, rank: usize) -> f64 {
    let entries = problem.shape.total() as f64 * rank as f64;
    problem.found.density * problem.shape.area() * (SAMPLE_CYCLES + rank as f64 / 2.0) + FACTOR_CYCLES * entries
}

/// What a projection step is expected to cost, before any has been prepared.
pub fn expected_cost(problem: &Problem, rank: usize) -> f64 {
    let shape = problem.shape;
    let samples = problem.found.density * problem.shape.area();
    let spare = samples / (rank * (shape.total() - rank)) as f64 - 1.0;
    let iterative = COUPLING / if problem.penalty.is_any() { spare.max(1.0) } else { spare.max(0.0) };
    let direct = ((shape.min() * rank) as f64).powi(3) / (3.0 * FLOPS_A_CYCLE * step_cycles(problem, rank));
    OVERHEAD + 2.0 * rank as f64 + iterative.min(direct).min(4.0 * COUPLING) + reading_cost(problem, rank)
}

/// What it costs to read the terms of an f whose gradient is known only through products.
fn reading_cost(problem: &Problem, rank: usize) -> f64 {
    if problem.terms().is_some() {
        return 0.0;
    }
    let costs = problem.costs;
    let sweep = costs.gradient_product(rank, problem.shape.min()) + ENTRY_SECONDS * problem.shape.area();
    SWEEPS * sweep / costs.call(rank)
}

/// Whether variable projection applies, with blocks for the rows and columns that stay in proportion
/// to the samples and fit in memory.
pub fn has_room_at(problem: &Problem, rank: usize) -> bool {
    let lines = problem.shape.total() as f64;
    let bytes = BLOCK_COPIES * lines * (rank * rank.next_multiple_of(4) * size_of::<f64>()) as f64;
    let allowed = (BLOCK_BYTES_A_SAMPLE * problem.found.density * problem.shape.area()).max(BLOCK_BYTES);
    problem.is_plain_matrix()
        && !problem.traits.is_constrained()
        && !problem.is_shared()
        && bytes <= allowed
        && (bytes < SMALL_BYTES || has_room(bytes as usize))
}

pub fn is_dear(problem: &Problem, rank: usize) -> bool {
    expected_cost(problem, rank) > DEAR
}

#[derive(Default)]
pub struct Handover {
    lbfgs_steps: usize,
    /// No hand-over comes before this many of them.
    barred_until: usize,
}

impl Handover {
    pub fn note_lbfgs_steps(&mut self, count: usize) {
        self.lbfgs_steps += count;
    }

    pub fn takeover(&self, problem: &Problem, start: &Svd) -> Takeover {
        let cost = expected_cost(problem, start.rank());
        let has_dominant = |side: Side| {
            let count = problem.shape[side];
            let mut rows = start.basis[side].each_row().enumerate();
            let share = |i, row: &[f64]| norm(row.iter().copied()).max(problem.spread.share(side, i) / count as f64);
            count > 2 * start.rank() && rows.any(|(i, row)| share(i, row) > DOMINANT)
        };
        let least = if cost > DEAR { DEAR_PATIENCE } else { RATE_WINDOW };

        let first = ((PATIENCE * cost) as usize).max(self.barred_until);

        Takeover {
            patience: first.saturating_sub(self.lbfgs_steps).max(least),
            steps: cost * EXPECTED_STEPS,
            is_needed: prior::applies(problem) && Side::BOTH.into_iter().any(has_dominant),
        }
    }

    pub fn is_barred(&self) -> bool {
        self.lbfgs_steps < self.barred_until
    }

    /// The steps of variable projection that one cycle may take without paying.
    pub fn allowance(&self, problem: &Problem, rank: usize) -> f64 {
        let free_cycles = if problem.penalty.is_smooth() { FREE_CYCLES } else { 0.0 };
        let lbfgs_steps = (ALLOWANCE * self.lbfgs_steps as f64).max(free_cycles / step_cycles(problem, rank));
        lbfgs_steps / expected_cost(problem, rank)
    }

    /// Projection steps did not pay, so the L-BFGS ones get as long again as they have had.
    pub fn note_hand_back(&mut self) {
        self.barred_until = 2 * self.lbfgs_steps;
    }
}
