//! The truncated SVD of an operator: block Lanczos bidiagonalisation with thick restarts.
//!
//! faer's `partial_svd` has an absolute tolerance and needs a matrix larger than its basis.

use super::sketch::Operator;
use crate::error::{Flow, error};
use crate::linalg::dense::{dense_svd, pivoted_qr};
use crate::linalg::pair::Pair;
use crate::linalg::random::Random;
use crate::linalg::svd::Svd;
use crate::linalg::tall::Tall;
use crate::runtime::Context;

/// The tolerance at which the triplets are as good as those of a dense SVD.
pub const FULL_ACCURACY: f64 = 1e-13;
const MAX_RESTARTS: usize = 2000;

/// The `wanted` leading singular triplets, or fewer where the rest are rounding. Their residuals
/// are at most `tolerance` times the larger of the top singular value and `scale`, which is the
/// size of the terms that cancel inside the operator.
pub fn leading_triplets(
    context: &Context,
    operator: &mut dyn Operator,
    wanted: usize,
    tolerance: f64,
    scale: f64,
) -> Flow<Svd> {
    // The factorisations in here are parts of one large SVD, and are not counted again.
    let pool = &context.pool;
    let uncounted = Context::new(1);
    let shape = operator.shape();
    let short = shape.shorter();
    let long = shape.shorter().other();
    let size = shape.min();
    let capacity = (4 * wanted).max((-6.0 * tolerance.log10()).clamp(8.0, 24.0) as usize);
    let mut random = Random::new(0);
    let mut basis = Tall::zeros(size, 0);
    let mut image = Tall::zeros(shape[long], 0);
    let mut next =
        if size <= capacity + wanted { Tall::unit_vectors(size, 0, size) } else { random.block(size, wanted) };
    for _ in 0..MAX_RESTARTS {
        loop {
            // A trace of noise stands in for the directions of a block that has run out of rank.
            next.project_out(pool, &basis);
            let largest = next.largest().max(f64::MIN_POSITIVE);
            next = next.scaled(1.0 / largest);
            next.add(1e-17, &random.block(size, next.columns()));
            for _ in 0..2 {
                next.project_out(pool, &basis);
                next = pivoted_qr(&uncounted, &next);
                next.project_out(pool, &basis);
            }
            let product = operator.apply(long, &next)?;
            basis = basis.beside(&next);
            image = image.beside(&product);
            if basis.columns() >= capacity.min(size) {
                break;
            }
            let largest = product.largest().max(f64::MIN_POSITIVE);
            next = operator.apply(short, &product.scaled(1.0 / largest))?;
        }
        let (vectors, sigma) = dense_svd(&image)?;
        let reference = sigma[0].max(scale);
        let significant = sigma.iter().filter(|&&x| x > 1e-14 * reference).count();
        let exact = basis.columns() == size;
        let kept = sigma.len().min(capacity / 2);
        let long_basis = vectors.left.resized(kept);
        basis = basis.times(pool, &vectors.right.resized(kept));
        let ritz = Svd { basis: Pair::with(long, long_basis, basis.clone()), sigma: sigma[..kept].to_vec() };
        let found = ritz.truncated(wanted.min(significant));
        if exact || found.rank() == 0 {
            return Ok(found);
        }
        let mut residual = operator.apply(short, &found.basis[long])?;
        residual.add(-1.0, &found.weighted(short));
        next = residual.scaled(1.0 / reference);
        // The long vector of a small singular value carries the rounding of the large ones.
        let allowed = |x: f64| tolerance.max(16.0 * f64::EPSILON * reference / x);
        let mut norms = next.column_norms().into_iter().zip(&found.sigma);
        if norms.all(|(norm, &x)| norm <= allowed(x)) {
            return Ok(found);
        }
        image = ritz.weighted(long);
    }
    Err(error!(Numerical, "a truncated SVD of the gradient did not converge in {MAX_RESTARTS} restarts").into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Side;

    /// A rectangular diagonal matrix.
    struct Diagonal(Pair<usize>, Vec<f64>);

    impl Operator for Diagonal {
        fn shape(&self) -> Pair<usize> {
            self.0
        }

        fn apply(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
            let entry = |i, j| self.1.get(i).map_or(0.0, |d| d * block.row(i)[j]);
            Ok(Tall::from_fn(self.0[side], block.columns(), entry))
        }
    }

    #[test]
    fn finds_flat_repeated_and_deficient_spectra_at_any_scale_and_size() {
        let spectra: [fn(usize) -> f64; 4] = [
            |i| 1.0 - i as f64 / 1000.0,
            |i| if i < 5 { 1.0 } else { 0.5 },
            |i| if i < 2 { 1.0 } else { 0.0 },
            |i| 1e-3f64.powi(i.min(50) as i32),
        ];
        for (m, n) in [(1, 1), (2, 3), (26, 40), (300, 200), (90, 400)] {
            for (spectrum, scale) in spectra.iter().flat_map(|s| [1e-120, 1.0, 1e120].map(|x| (s, x))) {
                let diagonal: Vec<f64> = (0..m.min(n)).map(|i| scale * spectrum(i)).collect();
                let expected: Vec<f64> = diagonal.iter().copied().take(3).filter(|&x| x > 0.0).collect();
                let mut operator = Diagonal(Pair::new(m, n), diagonal);
                let wanted = 3.min(m).min(n);
                let svd = leading_triplets(&Context::new(1), &mut operator, wanted, 1e-13, 0.0).unwrap();
                assert_eq!(svd.rank(), expected.len());
                for (found, expected) in svd.sigma.iter().zip(expected) {
                    assert!((found - expected).abs() <= 1e-12 * scale, "{found} {expected}");
                }
            }
        }
    }
}
