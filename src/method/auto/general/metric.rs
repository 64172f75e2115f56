//! The first guess at the inverse Hessian, from which L-BFGS starts.
//!
//! The library's own guess is that f has the same curvature in all directions, once the rows of
//! both factors are scaled. Until scalings have been learned, that is the Gram metric.

use super::evenness::Evenness;
use super::scaling::Scaling;

use crate::error::Flow;
use crate::linalg::{GramQr, Pair, Side, Structure, Tall, dense_eigen};
use crate::objective::{Flaw, Problem, Spread};
use crate::runtime::{Buffer, Pool};

/// Both factors' solves correct the part of X that their spans share, so each counts half there.
pub const SHARED: f64 = 0.5;

/// What a scaling of `side` with so many `directions` adds to a step at this `rank`.
pub fn scaling_seconds(problem: &Problem, side: Side, directions: usize, rank: usize) -> f64 {
    4.0 * problem.costs.product(problem.shape[side], directions, rank.max(8))
}

/// X = T Z U', with a scaling T on the left and U on the right.
pub type Metric = Pair<Scaling>;

impl Metric {
    pub fn is_learned(&self) -> bool {
        !self.left.is_identity() || !self.right.is_identity()
    }

    pub fn to_x(&self, pool: &Pool, mut z: Pair) -> Pair {
        Side::BOTH.iter().for_each(|&side| self[side].to_x(pool, &mut z[side]));
        z
    }

    pub fn to_z(&self, pool: &Pool, mut x: Pair) -> Pair {
        Side::BOTH.iter().for_each(|&side| self[side].to_z(pool, &mut x[side]));
        x
    }

    /// What the scalings add to a step at this `rank`.
    pub fn step_seconds(&self, problem: &Problem, rank: usize) -> f64 {
        let on = |&side: &Side| scaling_seconds(problem, side, self[side].directions(), rank);
        problem.traits.structure.sides().iter().map(on).sum()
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

/// The Gram matrices of the free factors, by their eigenvectors and descending eigenvalues.
pub struct Grams {
    structure: Structure,
    axes: Pair,
    values: Pair<Vec<f64>>,
    /// The norms of the factors' columns.
    pub norms: Pair<Vec<f64>>,
}

impl Grams {
    pub fn of(pool: &Pool, structure: Structure, z: &Pair) -> Option<Self> {
        let grams = structure.on_free_sides(|side| z[side].gram(pool, &z[side]));
        let eigen = structure.on_free_sides(|side| dense_eigen(&grams[side]).ok());
        let (left_axes, left_values) = eigen.left?;
        let (right_axes, right_values) = eigen.right?;
        let norms = grams.map(|gram| (0..gram.rows()).map(|j| gram.row(j)[j * structure.parts()].sqrt()).collect());
        Some(Self {
            structure,
            axes: Pair::new(left_axes, right_axes),
            values: Pair::new(left_values, right_values),
            norms,
        })
    }
}

/// Solves with the Gauss-Newton matrix of factors, for an f of curvature 1 in their product.
pub struct GramSolve<'a> {
    z: &'a Pair,
    metric: &'a Metric,
    /// Damped.
    grams: Grams,
    inverses: Pair,
    /// The nuclear penalty, which is a ridge on the factors before they are scaled.
    ridge: f64,
}

impl<'a> GramSolve<'a> {
    /// A direction that is weaker than `damping` is moved as if it were that strong.
    pub fn new(
        pool: &Pool,
        z: &'a Pair,
        metric: &'a Metric,
        mut grams: Grams,
        damping: f64,
        evenness: &Evenness,
        ridge: f64,
    ) -> Self {
        let inverses = grams.structure.on_free_sides(|side| {
            let axes = &grams.axes[side];
            let values = &mut grams.values[side];
            let least = f64::EPSILON * values[0];
            values.iter_mut().for_each(|value| *value = value.max(least) + damping);
            evenness.level(pool, axes, values);
            axes.clone().scaled_columns(|j| 1.0 / values[j]).times(pool, &axes.adjoint())
        });
        Self { z, metric, grams, inverses, ridge }
    }

    /// Writes the solution for `gradient` to `step`. `scratch` has the same shape.
    pub fn apply(&self, pool: &Pool, gradient: &Pair, step: &mut Pair, scratch: &mut Pair) {
        for &side in self.grams.structure.sides() {
            if self.ridge > 0.0 {
                let axes = &self.grams.axes[side.other()];
                scratch[side].set_product(pool, &gradient[side], axes);
                self.metric[side].divide_by_ridged(
                    pool,
                    &mut scratch[side],
                    &self.grams.values[side.other()],
                    self.ridge,
                );
                step[side].set_product(pool, &scratch[side], &axes.adjoint());
            } else {
                let overlap = self.z[side].gram(pool, &gradient[side]);
                step[side].set_product(pool, &gradient[side], &self.inverses[side.other()]);
                step[side].add_product(pool, -SHARED, &self.z[side], &self.within(pool, side, &overlap));
            }
        }
    }

    /// The part of a step that lies in the span of the factor, from the gradient's `overlap` with that.
    fn within(&self, pool: &Pool, side: Side, overlap: &Tall) -> Tall {
        self.inverses[side].times(pool, overlap).times(pool, &self.inverses[side.other()])
    }

    /// The inner product of `change` with its solution. The others are room to work in.
    pub fn energy(&self, pool: &Pool, change: &Pair, step: &mut Pair, scratch: &mut Pair) -> f64 {
        self.apply(pool, change, step, scratch);
        self.grams.structure.sides().iter().map(|&side| change[side].dot(&step[side])).sum()
    }
}

/// For each free factor, writes the caller's solve with the other held fixed. It wants an orthonormal basis.
pub fn callers_solve(problem: &mut Problem, x: &Pair, gradient: &Pair, step: &mut Pair) -> Flow<Result<(), Flaw>> {
    let pool = &problem.context.pool;
    for &side in problem.traits.structure.sides() {
        step[side].data_mut().fill(0.0);
        let Some(GramQr { inverse, .. }) = GramQr::new(pool, &x[side.other()]) else { continue };
        let [basis, block] = [&x[side.other()], &gradient[side]].map(|tall| tall.times(pool, &inverse));
        match problem.precondition(side, &basis, &block)? {
            Ok(z) => step[side].set_product(pool, &z, &inverse.adjoint()),
            Err(flaw) => return Ok(Err(flaw)),
        }
    }
    Ok(Ok(()))
}
