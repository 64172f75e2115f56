//! The gradient of a linear f on positive semidefinite matrices, which is sparse, as a Cholesky factor.

use super::problem::Problem;
use crate::error::Flow;
use crate::linalg::{EntryVisitor, ShiftedCholesky, Tall};

/// A factorisation may take this many operations for each entry of the gradient. A search for its
/// least eigenvalue by products takes about as long.
const ENTRY_FLOPS: f64 = 5e4;
/// A shift that is too small is multiplied by this, at most so many times.
const SHIFT_GROWTH: f64 = 4.0;
const MOST_SHIFTS: usize = 40;

/// S + t I, where S is the gradient at some point.
pub struct Slack {
    factor: ShiftedCholesky,
}

impl Slack {
    /// After an evaluation. `None` if the gradient is not sparse, or its factor too dear.
    pub fn new(problem: &Problem) -> Option<Self> {
        if !(problem.traits.is_linear && problem.is_psd()) || problem.penalty.is_any() || problem.is_shared() {
            return None;
        }
        let scalar = problem.traits.structure.scalar();
        let entries = |visit: &mut EntryVisitor| problem.objective.sparse_gradient(visit);
        ShiftedCholesky::new(problem.shape.left, scalar, &entries, ENTRY_FLOPS).map(|factor| Self { factor })
    }

    /// The entries of the factor, for each row.
    pub fn fill(&self, problem: &Problem) -> f64 {
        self.factor.fill / (problem.shape.left * problem.traits.structure.parts()) as f64
    }

    /// Whether the latest gradient has no eigenvalue below the negative of `shift`.
    pub fn is_definite(&mut self, problem: &Problem, shift: f64) -> bool {
        self.factor.load(&|visit| problem.objective.sparse_gradient(visit));
        self.factor.factorise(&problem.context.pool, shift)
    }

    /// Factors the latest gradient with the least shift of at least `shift` that it takes, within a small
    /// factor. Returns that shift. No eigenvalue of the gradient is then below its negative.
    pub fn factorise(&mut self, problem: &Problem, mut shift: f64) -> Flow<Option<f64>> {
        self.factor.load(&|visit| problem.objective.sparse_gradient(visit));
        for _ in 0..MOST_SHIFTS {
            problem.check_watch()?;
            if self.factor.factorise(&problem.context.pool, shift) {
                return Ok(Some(shift));
            }
            shift *= SHIFT_GROWTH;
        }
        Ok(None)
    }

    pub fn solve(&mut self, block: &mut Tall) {
        self.factor.solve(block);
    }
}
