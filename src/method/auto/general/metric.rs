//! The first guess at the inverse Hessian, from which L-BFGS starts.
//!
//! The library's own guess is that f has the same curvature in all directions, once the rows of
//! both factors are scaled. Until scalings have been learned, that is the Gram metric.

use super::evenness::Evenness;
use super::scaling::Scaling;
use super::unknowns::Unknowns;
use crate::error::Flow;
use crate::linalg::{GramQr, Pair, Side, Tall, dense_eigen};
use crate::objective::{Flaw, Problem, Spread};
use crate::runtime::{Buffer, Pool};

/// Both factors' solves correct the part of X that their spans share, so each counts half there.
pub const SHARED: f64 = 0.5;

/// X = T Z U', with a scaling T on the left and U on the right.
pub type Metric = Pair<Scaling>;

impl Metric {
    pub fn is_learned(&self) -> bool {
        !self.left.is_identity() || !self.right.is_identity()
    }

    pub fn to_x(&self, z: Pair) -> Pair {
        Pair::new(self.left.to_x(z.left), self.right.to_x(z.right))
    }

    pub fn to_z(&self, x: Pair) -> Pair {
        Pair::new(self.left.to_z(x.left), self.right.to_z(x.right))
    }

    /// The scalings that give each line the same weight of samples.
    pub fn levelling(spread: &Spread) -> Self {
        let scale = |&share: &f64| {
            if share > 0.0 { share.sqrt().recip() } else { 1.0 }
        };
        spread.shares.as_ref().map(|shares| match shares.windows(2).all(|pair| pair[0] == pair[1]) {
            true => Scaling::default(),
            false => Scaling::diagonal(Buffer::collect(shares.iter().map(scale))),
        })
    }
}

/// A damped Gram matrix, by its eigenvectors and eigenvalues.
struct Gram {
    axes: Tall,
    values: Vec<f64>,
    inverse: Tall,
}

/// Solves with the Gauss-Newton matrix of factors, for an f of curvature 1 in their product.
pub struct GramSolve<'a> {
    z: &'a Unknowns,
    metric: &'a Metric,
    /// That of each free factor.
    grams: Vec<Gram>,
    /// The nuclear penalty, which is a ridge on the factors before they are scaled.
    ridge: f64,
}

impl<'a> GramSolve<'a> {
    /// A direction that is weaker than `damping` is moved as if it were that strong.
    pub fn new(
        pool: &Pool,
        z: &'a Unknowns,
        metric: &'a Metric,
        damping: f64,
        evenness: &Evenness,
        ridge: f64,
    ) -> Option<Self> {
        let decompose = |&side: &Side| {
            let (axes, values) = dense_eigen(&z[side].gram(pool, &z[side])).ok()?;
            let mut damped = Vec::from_iter(values.iter().map(|value| value.max(f64::EPSILON * values[0]) + damping));
            evenness.level(pool, &axes, &mut damped);
            let inverse = axes.clone().scaled_columns(|j| 1.0 / damped[j]).times(pool, &axes.adjoint());
            Some(Gram { axes, values: damped, inverse })
        };
        let grams = z.sides().iter().map(decompose).collect::<Option<_>>()?;
        Some(Self { z, metric, grams, ridge })
    }

    pub fn apply(&self, pool: &Pool, gradient: Unknowns) -> Unknowns {
        let gram = |side: Side| &self.grams[side as usize % self.grams.len()];
        let moved = self.z.multiplicity();
        gradient.map(|side, gradient| {
            let Gram { axes, values, inverse } = gram(side.other());
            if self.ridge > 0.0 {
                let mut step = gradient.times(pool, axes);
                let scaling = &self.metric[side];
                step.update(|i, j, x| x / (values[j] + self.ridge * scaling.scale(i).powi(2)));
                return step.times(pool, &axes.adjoint());
            }
            let mut step = Tall::zeros_of(gradient.scalar(), gradient.rows(), gradient.columns());
            step.add_product(pool, 1.0 / moved, &gradient, inverse);
            let within = gram(side).inverse.times(pool, &self.z[side].gram(pool, &step));
            step.add_product(pool, -SHARED, &self.z[side], &within);
            step
        })
    }
}

/// For each factor, the caller's solve with the other held fixed. It wants an orthonormal basis.
pub fn callers_solve(problem: &mut Problem, x: &Unknowns, gradient: &Unknowns) -> Flow<Result<Unknowns, Flaw>> {
    let pool = &problem.context.pool;
    let mut result = Pair::zeros(problem.shape, x[Side::Left].columns());
    for &side in x.sides() {
        let Some(GramQr { inverse, .. }) = GramQr::new(pool, &x[side.other()]) else {
            continue;
        };
        let [basis, block] = [&x[side.other()], &gradient[side]].map(|tall| tall.times(pool, &inverse));
        match problem.precondition(side, &basis, &block)? {
            Ok(z) => result[side] = z.times(pool, &inverse.adjoint().scaled(1.0 / x.multiplicity())),
            Err(flaw) => return Ok(Err(flaw)),
        }
    }
    Ok(Ok(Unknowns::of(problem.traits.structure, result)))
}
