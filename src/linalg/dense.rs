//! faer's decompositions, for matrices that have a short side, at any scale and of either scalar.

use faer::Mat;

use super::pair::Pair;
use super::scalar::{Entry, Scalar, by_scalar};
use super::tall::Tall;
use crate::error::{Error, ensure, error};
use crate::runtime::{Context, Pool, ensure_room};

/// A copy for faer with entries of at most 1, and the factor that it lacks. faer aborts where it
/// cannot allocate, so the room for its copies is checked first.
fn for_faer<T: Entry>(matrix: &Tall) -> (Mat<T>, f64) {
    if matrix.data().len() > 1 << 14 {
        ensure_room(8 * size_of_val(matrix.data()));
    }
    let scale = matrix.largest().max(f64::MIN_POSITIVE);
    let mut copy = matrix.typed::<T>().to_owned();
    for column in 0..matrix.columns() {
        let parts: &mut [f64] = bytemuck::cast_slice_mut(copy.col_as_slice_mut(column));
        parts.iter_mut().for_each(|x| *x /= scale);
    }
    (copy, scale)
}

fn ensure_finite(matrix: &Tall) -> Result<(), Error> {
    ensure!(
        matrix.is_finite(),
        Numerical,
        "an entry of X or of a step is beyond the range of a double; rescale the problem"
    );
    Ok(())
}

fn real_parts<T: Entry>(diagonal: faer::diag::DiagRef<T>, scale: f64) -> Vec<f64> {
    Vec::from_iter(diagonal.column_vector().iter().map(|x| scale * T::real_part_impl(x)))
}

/// A thin SVD, zero singular values included.
pub fn dense_svd(matrix: &Tall) -> Result<(Pair, Vec<f64>), Error> {
    fn svd<T: Entry>(matrix: &Tall) -> Option<(Pair, Vec<f64>)> {
        let (matrix, scale) = for_faer::<T>(matrix);
        let svd = matrix.thin_svd().ok()?;
        Some((Pair::new(svd.U(), svd.V()).map(Tall::from_view), real_parts(svd.S(), scale)))
    }
    ensure_finite(matrix)?;
    by_scalar!(matrix.scalar(), svd(matrix)).ok_or_else(|| error!(Numerical, "a small SVD did not converge"))
}

/// The eigenvectors and the descending eigenvalues of the Hermitian part of a square matrix.
pub fn dense_eigen(matrix: &Tall) -> Result<(Tall, Vec<f64>), Error> {
    fn eigen<T: Entry>(matrix: &Tall) -> Option<(Tall, Vec<f64>)> {
        let (matrix, scale) = for_faer::<T>(matrix);
        let eigen = matrix.self_adjoint_eigen(faer::Side::Lower).ok()?;
        let mut values = real_parts(eigen.S(), scale);
        values.reverse();
        Some((Tall::from_view(eigen.U().reverse_cols()), values))
    }
    ensure_finite(matrix)?;
    let mut hermitian = matrix.adjoint();
    hermitian.average(matrix);
    by_scalar!(matrix.scalar(), eigen(&hermitian))
        .ok_or_else(|| error!(Numerical, "a small eigenproblem did not converge"))
}

/// The Q of a QR factorisation with column pivoting.
pub fn pivoted_qr(context: &Context, tall: &Tall) -> Tall {
    fn q<T: Entry>(tall: &Tall) -> Tall {
        Tall::from_view(for_faer::<T>(tall).0.col_piv_qr().compute_thin_Q().as_ref())
    }
    context.counts.qr.tick();
    let mut scaled = tall.clone();
    let mut scales = vec![f64::MIN_POSITIVE; tall.columns()];
    scaled.update(|_, j, x| {
        scales[j] = scales[j].max(x.abs());
        x
    });
    scaled.update(|_, j, x| x / scales[j]);
    by_scalar!(tall.scalar(), q(&scaled))
}

/// The R of a QR factorisation.
pub fn triangle(tall: &Tall) -> Tall {
    fn r<T: Entry>(tall: &Tall) -> Tall {
        let (matrix, scale) = for_faer::<T>(tall);
        Tall::from_view(matrix.qr().thin_R()).scaled(scale)
    }
    by_scalar!(tall.scalar(), r(tall))
}

/// `tall = Q r` with `Q = tall * inverse`, from the Gram matrix. Directions that are lost to its
/// rounding are left out.
pub struct GramQr {
    pub r: Tall,
    pub inverse: Tall,
    /// The Gram matrix's reciprocal condition number, with the columns normalised.
    pub spread: f64,
}

impl GramQr {
    pub fn new(pool: &Pool, tall: &Tall) -> Option<Self> {
        let mut cosines = Some(tall.gram(pool, tall)).filter(|gram| gram.rows() > 0)?;
        let k = tall.columns();
        let norms = Vec::from_iter((0..k).map(|j| cosines.row(j)[j * tall.scalar().parts()].sqrt()));
        let unit = |j: usize| {
            if norms[j] > 1e-150 { 1.0 / norms[j] } else { 0.0 }
        };
        cosines.update(|i, j, x| x * unit(i) * unit(j));
        let (vectors, values) = dense_eigen(&cosines).ok()?;
        let kept = values.partition_point(|&value| value > 1e-13);
        let mut r = vectors.resized(kept).adjoint();
        let mut inverse = vectors.resized(kept);
        r.update(|j, i, x| x * values[j].sqrt() * norms[i]);
        inverse.update(|i, j, x| x / values[j].sqrt() * unit(i));
        (kept > 0).then(|| Self { r, inverse, spread: values[k - 1] / values[0] })
    }
}

pub fn norm(entries: impl Iterator<Item = f64>) -> f64 {
    entries.map(|x| x * x).sum::<f64>().sqrt()
}

/// An orthonormal basis of the part of `block` that is outside the orthonormal `others`.
pub fn orthonormal(pool: &Pool, mut block: Tall, others: &[&Tall]) -> Option<Tall> {
    let largest = block.largest().max(f64::MIN_POSITIVE);
    block = block.scaled(1.0 / largest);
    // A column that does not survive a second projection was only rounding.
    for pass in 0..2 {
        others.iter().for_each(|other| block.project_out(pool, other));
        let norms = block.column_norms();
        block = block.scaled_columns(|j| f64::from(pass == 0 || norms[j] > 0.5));
        block = block.times(pool, &GramQr::new(pool, &block)?.inverse);
    }
    Some(block)
}
