//! What this layer promises, tried on generated inputs. Every run tries the same ones.

mod samples;
mod svd;

use faer::Mat;
use proptest::prelude::*;

use crate::linalg::pair::{Pair, Side};
use crate::linalg::svd::Svd;

/// The matrix `left * right'`.
pub fn expanded(factors: &Pair) -> Mat<f64> {
    let left = &factors.left;
    let right = &factors.right;
    Mat::from_fn(left.rows(), right.rows(), |i, j| {
        let terms = left.row(i).iter().zip(right.row(j));
        terms.map(|(a, b)| a * b).sum()
    })
}

/// Passes if `svd` is a thin SVD of a matrix within `distance` of `matrix`.
pub fn is_thin_svd_of(svd: &Svd, matrix: &Mat<f64>, distance: f64) -> Result<(), TestCaseError> {
    let sigma = &svd.sigma;
    let rank = svd.rank();
    prop_assert!(sigma.iter().all(|&x| x > 0.0), "{sigma:?}");
    prop_assert!(sigma.is_sorted_by(|a, b| a >= b), "{sigma:?}");
    for side in Side::BOTH {
        let basis = svd.basis[side].view();
        prop_assert_eq!(basis.ncols(), rank);
        let defect = (basis.transpose() * basis - Mat::<f64>::identity(rank, rank)).norm_l2();
        prop_assert!(defect <= 1e-12, "a basis is {defect:e} from orthonormal");
    }
    let error = (expanded(&svd.factors()) - matrix).norm_l2();
    prop_assert!(error <= distance, "{error:e} away, not {distance:e}");
    Ok(())
}
