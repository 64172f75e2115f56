//! The least eigenvalue of a symmetric operator on pairs of factors: Lanczos with thick restarts.

use faer::Mat;

use crate::error::{Flow, error};
use crate::linalg::pair::Pair;

/// The vectors in the basis, and those that a restart keeps.
const CAPACITY: usize = 24;
const KEPT: usize = 8;
/// After this many products the best vector so far has to serve.
const MAX_PRODUCTS: usize = 2000;

pub struct Eigenpair {
    pub value: f64,
    /// Of norm 1.
    pub vector: Pair,
}

fn mix(vectors: &[Pair], weights: faer::ColRef<f64>) -> Pair {
    let mut sum = Pair::zeros(vectors[0].shape(), vectors[0].columns());
    vectors.iter().zip(weights.iter()).for_each(|(vector, &weight)| sum.add(weight, vector));
    sum
}

/// Iterates from `start` until `suffices` accepts the value, the norm of its residual and the
/// largest magnitude of any Ritz value.
pub fn least_eigenpair(
    start: Pair,
    mut apply: impl FnMut(&Pair) -> Flow<Pair>,
    suffices: impl Fn(f64, f64, f64) -> bool,
) -> Flow<Eigenpair> {
    let dimension = (start.left.rows() + start.right.rows()) * start.columns();
    let mut basis = Vec::<Pair>::new();
    let mut images = Vec::new();
    let mut next = start;
    let mut projected = Mat::<f64>::zeros(CAPACITY, CAPACITY);
    let mut products = 0;
    loop {
        for _ in 0..2 {
            basis.iter().for_each(|vector| next.add(-vector.dot(&next), vector));
            let norm = next.dot(&next).sqrt();
            next = next.scaled(1.0 / norm);
        }
        let image = apply(&next)?;
        let size = basis.len() + 1;
        basis.push(next);
        (0..size).for_each(|i| projected[(size - 1, i)] = basis[i].dot(&image));
        images.push(image);
        products += 1;

        let eigen = projected.submatrix(0, 0, size, size).self_adjoint_eigen(faer::Side::Lower);
        let eigen = eigen.map_err(|_| {
            error!(Numerical, "an eigenvalue of the Hessian is beyond the range of a double; rescale the problem")
        })?;
        let weights = eigen.U();
        let values = eigen.S().column_vector();
        let value = values[0];
        let vector = mix(&basis, weights.col(0));
        next = mix(&images, weights.col(0));
        next.add(-value, &vector);
        let residual = next.dot(&next).sqrt();
        let largest = values.norm_max();
        if suffices(value, residual, largest) || size == dimension || products == MAX_PRODUCTS {
            return Ok(Eigenpair { value, vector });
        }
        if size == CAPACITY {
            for vectors in [&mut basis, &mut images] {
                *vectors = (0..KEPT).map(|j| mix(vectors, weights.col(j))).collect();
            }
            projected = Mat::from_fn(CAPACITY, CAPACITY, |i, j| if i == j && i < KEPT { values[i] } else { 0.0 });
        }
    }
}
