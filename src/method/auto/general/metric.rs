//! The first guess at the inverse Hessian, from which L-BFGS starts.
//!
//! The library's own guess is that f has the same curvature in all directions, once the rows of
//! both factors are scaled. Until scalings have been learned, that is the Gram metric.

use faer::Mat;

use super::scaling::Scaling;
use crate::error::{Error, Flow};
use crate::linalg::{GramQr, Pair, Side, Svd, Tall};
use crate::objective::{Flaw, Problem};
use crate::runtime::{Context, Pool};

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

    pub fn pull_back(&self, gradient: Pair) -> Pair {
        Pair::new(
            self.left.pull_back(gradient.left),
            self.right.pull_back(gradient.right),
        )
    }

    /// The SVD of the Z for the factors `x`.
    pub fn svd(&self, context: &Context, x: Pair) -> Result<Svd, Error> {
        Svd::of_spread_product(context, &self.to_z(x))
    }
}

/// Solves with the Gauss-Newton matrix of factors, for an f of curvature 1 in their product.
pub struct GramSolve<'a> {
    z: &'a Pair,
    metric: &'a Metric,
    /// The eigenvectors and the damped eigenvalues of each factor's Gram matrix.
    grams: Pair<(Mat<f64>, Vec<f64>)>,
    /// The nuclear penalty, which is a ridge on the factors before they are scaled.
    ridge: f64,
}

impl<'a> GramSolve<'a> {
    /// A direction that is weaker than `damping` is moved as if it were that strong.
    pub fn new(
        pool: &Pool,
        z: &'a Pair,
        metric: &'a Metric,
        damping: f64,
        ridge: f64,
    ) -> Option<Self> {
        let decompose = |factor: &Tall| {
            let gram = factor.gram(pool, factor);
            let size = gram.norm_max();
            let eigen = (gram / size).self_adjoint_eigen(faer::Side::Lower).ok()?;
            let values = eigen.S().column_vector().iter();
            let values = values
                .map(|value| size * value.max(f64::EPSILON) + damping)
                .collect();
            Some((eigen.U().to_owned(), values))
        };
        let grams = Pair::new(decompose(&z.left)?, decompose(&z.right)?);
        Some(Self {
            z,
            metric,
            grams,
            ridge,
        })
    }

    pub fn apply(&self, pool: &Pool, gradient: &Pair) -> Pair {
        Pair::from_fn(|side| {
            let (axes, values) = &self.grams[side.other()];
            let mut step = gradient[side].times(pool, axes.as_ref());
            let scaling = &self.metric[side];
            step.update(|i, j, x| x / (values[j] + self.ridge * scaling.scale(i).powi(2)));
            if self.ridge == 0.0 {
                let (own_axes, own_values) = &self.grams[side];
                let inverse = Mat::from_fn(own_values.len(), own_values.len(), |a, b| {
                    own_axes[(a, b)] / own_values[b]
                }) * own_axes.transpose();
                let within = inverse * self.z[side].gram(pool, &step);
                step.add_product(pool, -SHARED, &self.z[side], within.as_ref());
            }
            step.times(pool, axes.transpose())
        })
    }
}

/// For each factor, the caller's solve with the other held fixed. It wants an orthonormal basis.
pub fn callers_solve(problem: &mut Problem, x: &Pair, gradient: &Pair) -> Flow<Result<Pair, Flaw>> {
    let (pool, mut result) = (&problem.context.pool, Pair::zeros(x.shape(), x.columns()));
    for side in Side::BOTH {
        let Some(GramQr { inverse, .. }) = GramQr::new(pool, &x[side.other()]) else {
            continue;
        };
        let [basis, block] =
            [&x[side.other()], &gradient[side]].map(|tall| tall.times(pool, inverse.as_ref()));
        match problem.precondition(side, &basis, &block)? {
            Ok(z) => result[side] = z.times(pool, inverse.transpose()),
            Err(flaw) => return Ok(Err(flaw)),
        }
    }
    Ok(Ok(result))
}
