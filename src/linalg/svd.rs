//! A matrix of low rank as its thin SVD, and the ways from factors to that.

use super::dense::{GramQr, dense_eigen, dense_svd, norm, pivoted_qr};
use super::pair::{Pair, Side};

use super::scalar::Scalar;
use super::tall::Tall;
use crate::error::{Error, ensure};
use crate::runtime::{Context, Pool};

/// A singular value at most this share of the inputs' size is rounding.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
const LEAST_LINE: f64 = 1e-8;

/// A thin SVD: orthonormal bases, and positive singular values in descending order.
#[derive(Clone)]
pub struct Svd {
    pub basis: Pair,
    pub sigma: Vec<f64>,
}

impl Svd {
    pub fn zero(shape: Pair<usize>) -> Self {
        Self { basis: Pair::zeros(shape, 0), sigma: Vec::new() }
    }

    pub fn rank(&self) -> usize {
        self.sigma.len()
    }

    /// The largest singular value.
    pub fn top(&self) -> f64 {
        self.sigma.first().copied().unwrap_or(0.0)
    }

    pub fn squares(&self) -> f64 {
        self.sigma.iter().fold(0.0, |sum, x| sum + x * x)
    }

    /// The best approximation of rank at most `rank`.
    pub fn truncated(&self, rank: usize) -> Self {
        let rank = rank.min(self.rank());
        Self { basis: self.basis.as_ref().map(|basis| basis.resized(rank)), sigma: self.sigma[..rank].to_vec() }
    }

    /// Every singular value less `amount`, without those that do not exceed it.
    pub fn shrunk(&self, amount: f64) -> Self {
        let mut kept = self.truncated(self.sigma.partition_point(|&sigma| sigma > amount));
        kept.sigma.iter_mut().for_each(|sigma| *sigma -= amount);
        kept
    }

    /// With its first `count` singular values multiplied by `factor`, which has to keep them in order.
    pub fn stretched(&self, factor: f64, count: usize) -> Self {
        let mut stretched = self.clone();
        stretched.sigma.iter_mut().take(count).for_each(|sigma| *sigma *= factor);
        stretched
    }

    pub fn promote(&mut self, scalar: Scalar) {
        Side::BOTH.iter().for_each(|&side| self.basis[side].promote(scalar));
    }

    /// The norm of each row (on the left) or column. One of zeros has no size of its own, so each
    /// counts as at least a small share of a typical one.
    pub fn line_size(&self, side: Side) -> impl Fn(usize) -> f64 {
        let basis = &self.basis[side];
        let sigma = Vec::from_iter((0..basis.width()).map(|at| self.sigma[at / basis.scalar().parts()]));
        let least = LEAST_LINE * (self.squares() / basis.rows() as f64).sqrt();
        move |i| {
            let entries = basis.row(i).iter().zip(&sigma).map(|(x, sigma)| x * sigma);
            norm(entries).max(least)
        }
    }

    /// The basis on `side`, times the singular values.
    pub fn weighted(&self, side: Side) -> Tall {
        self.basis[side].clone().scaled_columns(|j| self.sigma[j])
    }

    /// Factors that each have the roots of the singular values.
    pub fn balanced(&self) -> Pair {
        let scaled = |basis: Tall| basis.scaled_columns(|j| self.sigma[j].sqrt());
        self.basis.clone().map(scaled)
    }

    /// The left one of those, which is the Y of a positive semidefinite Y Y'.
    pub fn root(&self) -> Tall {
        self.basis.left.clone().scaled_columns(|j| self.sigma[j].sqrt())
    }

    /// Factors with the singular values on the left.
    pub fn factors(&self) -> Pair {
        let right = self.basis.right.clone();
        Pair::new(self.weighted(Side::Left), right)
    }

    /// Adds `scale` times this matrix times `block` to `out`; for the right side, its transpose.
    pub fn add_product(&self, pool: &Pool, scale: f64, side: Side, block: &Tall, out: &mut Tall) {
        if scale != 0.0 && self.rank() > 0 {
            let mut core = self.basis[side.other()].gram(pool, block);
            core.scale_rows(&self.sigma);
            out.add_product(pool, scale, &self.basis[side], &core);
        }
    }

    /// The SVD of `left * right'` by two pivoted QRs and one small SVD: the last steps of the
    /// paper's Algorithm 7.1.
    pub fn of_product(context: &Context, factors: &Pair) -> Result<Self, Error> {
        Self::of_qrs(context, factors, Qr::pivoted)
    }

    /// As [`Self::of_product`], but several times faster where a factor has columns far from dependent.
    pub fn of_spread_product(context: &Context, factors: &Pair) -> Result<Self, Error> {
        Self::of_qrs(context, factors, Qr::quick)
    }

    fn of_qrs<'a>(context: &Context, factors: &'a Pair, qr: fn(&Context, &'a Tall) -> Qr<'a>) -> Result<Self, Error> {
        if is_zero(&factors.left) || is_zero(&factors.right) {
            return Ok(Self::zero(factors.shape()));
        }
        let qrs = factors.as_ref().map(|factor| qr(context, factor));
        let pool = &context.pool;
        context.counts.small_svd.tick();
        let (vectors, mut sigma) = dense_svd(&qrs.left.r.times(pool, &qrs.right.r.adjoint()))?;
        drop_rounding(&mut sigma, &qrs.left.r, &qrs.right.r);
        let basis = Pair::from_fn(|side| qrs[side].times(pool, &vectors[side].resized(sigma.len())));
        Ok(Self { basis, sigma })
    }

    /// The eigendecomposition of `factor * factor'`, which is its SVD with equal bases.
    pub fn of_square(context: &Context, factor: &Tall) -> Result<Self, Error> {
        if is_zero(factor) {
            return Ok(Self::zero(Pair::new(factor.rows(), factor.rows())));
        }
        let qr = Qr::quick(context, factor);
        context.counts.small_svd.tick();
        let (vectors, roots) = dense_svd(&qr.r)?;
        let mut sigma = Vec::from_iter(roots.iter().map(|root| root * root));
        ensure!(sigma[0].is_finite(), Numerical, "X is beyond the range of a double; rescale the problem");
        drop_rounding(&mut sigma, &qr.r, &qr.r);
        Ok(Self::hermitian(qr.times(&context.pool, &vectors.left.resized(sigma.len())), sigma))
    }

    /// The nearest positive semidefinite matrix to the square `left * right'`.
    pub fn nearest_psd(context: &Context, factors: &Pair) -> Result<Self, Error> {
        if is_zero(&factors.left) || is_zero(&factors.right) {
            return Ok(Self::zero(factors.shape()));
        }
        let both = factors.left.beside(&factors.right);
        let pool = &context.pool;
        let k = factors.columns();
        let qr = Qr::pivoted(context, &both);
        let left = qr.r.part(0..k);
        let right = qr.r.part(k..2 * k);
        let (vectors, mut values) = dense_eigen(&left.times(pool, &right.adjoint()))?;
        values.truncate(k);
        drop_rounding(&mut values, &left, &right);
        Ok(Self::hermitian(qr.times(pool, &vectors.resized(values.len())), values))
    }

    /// From orthonormal eigenvectors and their positive, descending eigenvalues.
    pub fn hermitian(vectors: Tall, sigma: Vec<f64>) -> Self {
        Self { basis: Pair::new(vectors.clone(), vectors), sigma }
    }

    /// The SVD of a product whose factor on `side` is orthonormal, by one small SVD of the other.
    pub fn of_one_sided(context: &Context, factors: &Pair, side: Side) -> Result<Self, Error> {
        let (fixed, free) = factors.as_ref().starting_at(side);
        let pool = &context.pool;
        let mut defect = fixed.gram(pool, fixed);
        defect.add(-1.0, &Tall::unit_vectors(fixed.columns(), 0, fixed.columns()));
        // A normal direction that is all rounding cannot be kept normal.
        if defect.largest() > 1e-8 {
            return Self::of_product(context, factors);
        }
        context.counts.small_svd.tick();
        let (vectors, mut sigma) = dense_svd(free)?;
        let floor = ROUNDING * sigma.iter().fold(0.0, |norm, &x| x.hypot(norm));
        sigma.retain(|&x| x > floor);
        let Pair { left: mut free_basis, right: mut mix } = vectors.map(|all| all.resized(sigma.len()));
        keep_zero_rows(&mut free_basis, free);
        // One Newton-Schulz step, or rounding would pile up in a basis that is only ever rotated.
        mix.add(-0.5, &defect.times(pool, &mix));
        let basis = Pair::with(side, fixed.times(pool, &mix), free_basis);
        Ok(Self { basis, sigma })
    }
}

/// faer's pivoted QR of a zero matrix is NaN.
fn is_zero(factor: &Tall) -> bool {
    factor.data().iter().all(|&x| x == 0.0)
}

/// Removes the values that rounding in the sum of the terms of `left * right'` can explain.
fn drop_rounding(values: &mut Vec<f64>, left: &Tall, right: &Tall) {
    let [left, right] = [left, right].map(|core| {
        let mut norms = vec![0f64; core.columns()];
        core.clone().update(|_, j, x| {
            norms[j] = norms[j].hypot(x);
            x
        });
        norms
    });
    let size = left.iter().zip(right).fold(0.0, |size, (a, b)| (a * b).hypot(size));
    values.retain(|&x| x > ROUNDING * size);
}

/// `factor = Q r`.
struct Qr<'a> {
    factor: &'a Tall,
    q: Basis,
    r: Tall,
}

enum Basis {
    Formed(Tall),
    /// The factor times this.
    Implied(Tall),
}

impl<'a> Qr<'a> {
    fn pivoted(context: &Context, factor: &'a Tall) -> Self {
        let q = pivoted_qr(context, factor);
        // Q' A is the triangular factor with the pivoting undone.
        Self { factor, r: q.gram(&context.pool, factor), q: Basis::Formed(q) }
    }

    /// Columns far from dependent get a basis to full accuracy from their Gram matrix.
    fn quick(context: &Context, factor: &'a Tall) -> Self {
        let Some(GramQr { r, inverse, .. }) = GramQr::new(&context.pool, factor).filter(|qr| qr.spread > 0.02) else {
            return Self::pivoted(context, factor);
        };
        context.counts.qr.tick();
        Self { factor, q: Basis::Implied(inverse), r }
    }

    /// Q times `vectors`.
    fn times(&self, pool: &Pool, vectors: &Tall) -> Tall {
        match &self.q {
            Basis::Implied(inverse) => self.factor.times(pool, &inverse.times(pool, vectors)),
            Basis::Formed(q) => {
                let mut basis = q.times(pool, vectors);
                keep_zero_rows(&mut basis, self.factor);
                basis
            }
        }
    }
}

/// Reflections leave rounding in rows that are exactly zero in the matrix that they factor.
fn keep_zero_rows(basis: &mut Tall, source: &Tall) {
    for (to, from) in basis.each_row_mut().zip(source.each_row()) {
        if from.iter().all(|&x| x == 0.0) && to.iter().all(|x| x.abs() < 1e-8) {
            to.fill(0.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fixed_factor_that_is_not_quite_orthonormal_still_gives_orthonormal_bases() {
        let context = Context::new(1);
        let leaning = Tall::from_fn(3, 2, |i, j| if i == j { 1.0 } else { 1e-3 });
        let factors = Pair::new(leaning, Tall::unit_vectors(4, 0, 2));
        let basis = Svd::of_one_sided(&context, &factors, Side::Left).unwrap().basis.left;
        let mut defect = basis.gram(&context.pool, &basis);
        defect.add(-1.0, &Tall::unit_vectors(2, 0, 2));
        assert!(defect.largest() < 1e-14);
    }
}
