//! QR factorisations and thin SVDs of matrices that have a short side.

use faer::{Mat, MatRef};

use super::random::Random;
use super::tall::{Pair, Side, Tall};
use crate::error::{Error, ensure, error};
use crate::runtime::{Context, Pool, ensure_room};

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
        Self {
            basis: Pair::zeros(shape, 0),
            sigma: Vec::new(),
        }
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
        Self {
            basis: self.basis.as_ref().map(|basis| basis.resized(rank)),
            sigma: self.sigma[..rank].to_vec(),
        }
    }

    /// Every singular value less `amount`, without those that do not exceed it.
    pub fn shrunk(&self, amount: f64) -> Self {
        let mut kept = self.truncated(self.sigma.partition_point(|&sigma| sigma > amount));
        kept.sigma.iter_mut().for_each(|sigma| *sigma -= amount);
        kept
    }

    /// Random bases of the same rank, with every singular value at this matrix's smallest.
    pub fn scrambled(&self, context: &Context, random: &mut Random) -> Result<Self, Error> {
        let factors = self
            .basis
            .shape()
            .map(|rows| random.block(rows, self.rank()));
        let mut scrambled = Self::of_product(context, &factors)?;
        scrambled
            .sigma
            .fill(self.sigma.last().copied().unwrap_or(0.0));
        Ok(scrambled)
    }

    /// The norm of each row (on the left) or column. One of zeros has no size of its own, so each
    /// counts as at least a small share of a typical one.
    pub fn line_size(&self, side: Side) -> impl Fn(usize) -> f64 {
        let (basis, sigma) = (&self.basis[side], &self.sigma);
        let least = LEAST_LINE * (self.squares() / basis.rows() as f64).sqrt();
        move |i| {
            let entries = basis.row(i).iter().zip(sigma).map(|(x, sigma)| x * sigma);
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

    /// Factors with the singular values on the left.
    pub fn factors(&self) -> Pair {
        let right = self.basis.right.clone();
        Pair::new(self.weighted(Side::Left), right)
    }

    /// Adds `scale` times this matrix times `block` to `out`; for the right side, its transpose.
    pub fn add_product(&self, pool: &Pool, scale: f64, side: Side, block: &Tall, out: &mut Tall) {
        if scale != 0.0 && self.rank() > 0 {
            let overlap = self.basis[side.other()].gram(pool, block);
            let core = Mat::from_fn(self.rank(), block.columns(), |i, j| {
                self.sigma[i] * overlap[(i, j)]
            });
            out.add_product(pool, scale, &self.basis[side], core.as_ref());
        }
    }

    /// The SVD of `left * right'` by two pivoted QRs and one small SVD: the last steps of the
    /// paper's Algorithm 7.1.
    pub fn of_product(context: &Context, factors: &Pair) -> Result<Self, Error> {
        // faer's pivoted QR of a zero matrix is NaN.
        let is_zero = |side: Side| factors[side].data().iter().all(|&x| x == 0.0);
        if Side::BOTH.into_iter().any(is_zero) {
            return Ok(Self::zero(factors.shape()));
        }
        let bases = factors.as_ref().map(|factor| pivoted_qr(context, factor));
        // Q' A is the triangular factor with the pivoting undone.
        let cores = Pair::from_fn(|side| bases[side].gram(&context.pool, &factors[side]));
        let (mixes, sigma) = core_svd(context, &cores)?;
        let mut basis =
            Pair::from_fn(|side| bases[side].times(&context.pool, mixes[side].as_ref()));
        for side in Side::BOTH {
            keep_zero_rows(&mut basis[side], &factors[side]);
        }
        Ok(Self { basis, sigma })
    }

    /// As [`Self::of_product`], but several times faster where each factor has columns far from
    /// dependent, since their Gram matrix then gives an orthonormal basis to full accuracy.
    pub fn of_spread_product(context: &Context, factors: &Pair) -> Result<Self, Error> {
        let pool = &context.pool;
        let spread = |side| GramQr::new(pool, &factors[side]).filter(|qr| qr.spread > 0.02);
        let (Some(left), Some(right)) = (spread(Side::Left), spread(Side::Right)) else {
            return Self::of_product(context, factors);
        };
        Side::BOTH.iter().for_each(|_| context.counts.qr.tick());
        let (mixes, sigma) = core_svd(context, &Pair::new(left.r, right.r))?;
        let inverses = Pair::new(left.inverse, right.inverse);
        let basis = |side| factors[side].times(pool, (&inverses[side] * &mixes[side]).as_ref());
        let basis = Pair::from_fn(basis);
        Ok(Self { basis, sigma })
    }

    /// The SVD of a product whose factor on `side` is orthonormal, by one small SVD of the other.
    pub fn of_one_sided(context: &Context, factors: &Pair, side: Side) -> Result<Self, Error> {
        let (fixed, free) = factors.as_ref().starting_at(side);
        let gram = fixed.gram(&context.pool, fixed);
        // A normal direction that is all rounding cannot be kept normal.
        if (&gram - Mat::<f64>::identity(gram.nrows(), gram.ncols())).norm_max() > 1e-8 {
            return Self::of_product(context, factors);
        }
        context.counts.small_svd.tick();
        let (vectors, mut sigma) = dense_svd(free.view())?;
        let floor = ROUNDING * sigma.iter().fold(0.0, |norm, &x| x.hypot(norm));
        sigma.retain(|&x| x > floor);
        let mut free_basis = Tall::from_view(vectors.left.subcols(0, sigma.len()));
        keep_zero_rows(&mut free_basis, free);
        // One Newton-Schulz step, or rounding would pile up in a basis that is only ever rotated.
        let mix = vectors.right.subcols(0, sigma.len());
        let mix = mix * 1.5 - gram * mix * 0.5;
        let basis = Pair::with(side, fixed.times(&context.pool, mix.as_ref()), free_basis);
        Ok(Self { basis, sigma })
    }
}

/// The singular vectors and values of `left * right'` for two small matrices, without rounding's.
fn core_svd(
    context: &Context,
    cores: &Pair<Mat<f64>>,
) -> Result<(Pair<Mat<f64>>, Vec<f64>), Error> {
    context.counts.small_svd.tick();
    let (vectors, mut sigma) = dense_svd((&cores.left * cores.right.transpose()).as_ref())?;
    let term = |j| cores.left.col(j).norm_l2() * cores.right.col(j).norm_l2();
    let floor = ROUNDING * (0..cores.left.ncols()).map(term).fold(0.0, f64::hypot);
    sigma.retain(|&x| x > floor);
    Ok((vectors.map(|v| v.subcols(0, sigma.len()).to_owned()), sigma))
}

/// A thin SVD at any scale, zero singular values included.
pub fn dense_svd(matrix: MatRef<f64>) -> Result<(Pair<Mat<f64>>, Vec<f64>), Error> {
    ensure!(
        matrix.is_all_finite(),
        Numerical,
        "an entry of X or of a step is beyond the range of a double; rescale the problem"
    );
    ensure_scratch(matrix);
    let scale = matrix.norm_max().max(f64::MIN_POSITIVE);
    let svd = Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
        matrix[(i, j)] / scale
    })
    .thin_svd()
    .map_err(|_| error!(Numerical, "a small SVD did not converge"))?;
    let sigma = svd.S().column_vector().iter().map(|x| x * scale).collect();
    let vectors = Pair::new(svd.U().to_owned(), svd.V().to_owned());
    Ok((vectors, sigma))
}

/// faer aborts where it cannot allocate, so the room for its copies is checked first.
fn ensure_scratch(matrix: MatRef<f64>) {
    let entries = matrix.nrows() * matrix.ncols();
    if entries > 1 << 14 {
        ensure_room(8 * entries * size_of::<f64>());
    }
}

/// The Q of a QR factorisation with column pivoting.
pub fn pivoted_qr(context: &Context, tall: &Tall) -> Tall {
    context.counts.qr.tick();
    let view = tall.view();
    ensure_scratch(view);
    let scale = |j| view.col(j).norm_max().max(f64::MIN_POSITIVE);
    let scales: Vec<f64> = (0..tall.columns()).map(scale).collect();
    let scaled = Mat::from_fn(tall.rows(), tall.columns(), |i, j| view[(i, j)] / scales[j]);
    Tall::from_view(scaled.col_piv_qr().compute_thin_Q().as_ref())
}

/// Reflections leave rounding in rows that are exactly zero in the matrix that they factor.
fn keep_zero_rows(basis: &mut Tall, source: &Tall) {
    for (to, from) in basis.each_row_mut().zip(source.each_row()) {
        if from.iter().all(|&x| x == 0.0) && to.iter().all(|x| x.abs() < 1e-8) {
            to.fill(0.0);
        }
    }
}

/// `tall = Q r` with `Q = tall * inverse`, from the Gram matrix. Directions that are lost to its
/// rounding are left out.
pub struct GramQr {
    pub r: Mat<f64>,
    pub inverse: Mat<f64>,
    /// The Gram matrix's reciprocal condition number, with the columns normalised.
    spread: f64,
}

impl GramQr {
    pub fn new(pool: &Pool, tall: &Tall) -> Option<Self> {
        let (gram, k) = (tall.gram(pool, tall), tall.columns());
        let norms: Vec<f64> = (0..k).map(|j| gram[(j, j)].sqrt()).collect();
        let unit = |j: usize| {
            if norms[j] > 1e-150 {
                1.0 / norms[j]
            } else {
                0.0
            }
        };
        let cosines = Mat::from_fn(k, k, |i, j| gram[(i, j)] * unit(i) * unit(j));
        if k == 0 || !cosines.is_all_finite() {
            return None;
        }
        let eigen = cosines.self_adjoint_eigen(faer::Side::Lower).ok()?;
        let (vectors, values) = (eigen.U(), eigen.S().column_vector());
        let lost = (0..k).filter(|&j| values[j] <= 1e-13).count();
        let root = |j| values[lost + j].sqrt();
        (lost < k).then(|| Self {
            r: Mat::from_fn(k - lost, k, |j, i| {
                vectors[(i, lost + j)] * root(j) * norms[i]
            }),
            inverse: Mat::from_fn(k, k - lost, |i, j| {
                vectors[(i, lost + j)] / root(j) * unit(i)
            }),
            spread: values[0] / values[k - 1],
        })
    }
}

pub fn norm(entries: impl Iterator<Item = f64>) -> f64 {
    entries.map(|x| x * x).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fixed_factor_that_is_not_quite_orthonormal_still_gives_orthonormal_bases() {
        let context = Context::new(1);
        let leaning = Tall::from_fn(3, 2, |i, j| if i == j { 1.0 } else { 1e-3 });
        let factors = Pair::new(leaning, Tall::unit_vectors(4, 0, 2));
        let basis = Svd::of_one_sided(&context, &factors, Side::Left)
            .unwrap()
            .basis
            .left;
        let defect = basis.gram(&context.pool, &basis) - Mat::<f64>::identity(2, 2);
        assert!(defect.norm_max() < 1e-14);
    }
}
