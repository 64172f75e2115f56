//! The two-loop recursion of L-BFGS around a Gauss-Newton solve.

use std::collections::VecDeque;

use crate::linalg::Tall;
use crate::runtime::Pool;

/// A Gauss-Newton solve is wrong along few directions.
const MEMORY: usize = 5;

/// Oldest first: a step, the change in the gradient over it, and their inner product.
#[derive(Default)]
pub struct History {
    pairs: VecDeque<(Tall, Tall, f64)>,
}

impl History {
    pub fn clear(&mut self) {
        self.pairs.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    /// A step along which f is not convex makes the others worthless.
    pub fn push(&mut self, step: Tall, change: Tall) {
        let curvature = step.dot(&change);
        if self.pairs.len() == MEMORY {
            self.pairs.pop_front();
        }
        if curvature > 0.0 && curvature.is_finite() {
            self.pairs.push_back((step, change, curvature));
        } else {
            self.pairs.clear();
        }
    }

    /// What is left of `gradient` for the solve, and the shares for [`Self::second_loop`].
    pub fn first_loop(&self, gradient: &Tall) -> (Tall, Vec<f64>) {
        let mut rest = gradient.clone();
        let mut shares = Vec::new();
        for (step, change, curvature) in self.pairs.iter().rev() {
            let share = step.dot(&rest) / curvature;
            rest.add(-share, change);
            shares.push(share);
        }
        (rest, shares)
    }

    pub fn second_loop(&self, mut solved: Tall, shares: &[f64]) -> Tall {
        for ((step, change, curvature), share) in self.pairs.iter().zip(shares.iter().rev()) {
            solved.add(share - change.dot(&solved) / curvature, step);
        }
        solved
    }
}

/// The history of a basis that is rotated after each step. With a residual that does not vanish,
/// the Gauss-Newton matrix is too stiff along a few directions, and its steps alone converge slowly.
#[derive(Default)]
pub struct Secants {
    pub history: History,
    /// The latest step, the gradient before it, and the basis after it.
    open: Option<[Tall; 3]>,
}

impl Secants {
    pub fn depart(&mut self, step: Tall, gradient: Tall, reached: Tall) {
        self.open = Some([step, gradient, reached]);
    }

    /// Completes the latest secant. The first `rank` columns of `basis` are orthonormal, and span what
    /// the step reached in another rotation.
    pub fn arrive(&mut self, pool: &Pool, basis: &Tall, rank: usize, gradient: &Tall) {
        let Some([step, before, reached]) = self.open.take().filter(|open| open[0].columns() == basis.columns()) else {
            return self.history.clear();
        };
        let overlap = reached.gram(pool, basis);
        let size = basis.columns();
        let basis = basis.resized(rank);
        let rotation =
            Tall::from_fn(size, size, |a, b| if a.max(b) < rank { overlap.row(a)[b] } else { f64::from(a == b) });
        let carry = |vector: &Tall| {
            let mut carried = vector.times(pool, &rotation);
            carried.project_out(pool, &basis);
            carried
        };
        for (step, change, _) in &mut self.history.pairs {
            *step = carry(step);
            *change = carry(change);
        }
        let mut change = gradient.clone();
        change.add(-1.0, &carry(&before));
        self.history.push(carry(&step), change);
    }
}
