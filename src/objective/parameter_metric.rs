//! The curvature of f in its further parameters, which gives them a measure that no unit changes.

use faer::Mat;
use faer::linalg::solvers::Solve;

use crate::runtime::Buffer;

/// An eigenvalue of the correlations below this marks a nearly flat direction.
const NEARLY_FLAT: f64 = 1e-3;

/// A positive definite likeness H of the Hessian in the parameters.
pub struct ParameterMetric {
    pub diagonal: Buffer<f64>,
    /// For a few parameters: H with each row and column divided by the root of its diagonal entry.
    pub correlations: Option<Mat<f64>>,
    /// The objective where it was last found to hold.
    pub value: f64,
    /// Whether it may understate how far the curvature has fallen.
    pub is_rough: bool,
}

impl ParameterMetric {
    /// Multiplies `vector` by the inverse of H on the parameters that are free. The others become 0.
    pub fn solve(&self, is_free: impl Fn(usize) -> bool, vector: &mut [f64]) {
        let Some(correlations) = &self.correlations else {
            for (i, (x, curvature)) in vector.iter_mut().zip(&*self.diagonal).enumerate() {
                *x = if is_free(i) { *x / curvature } else { 0.0 };
            }
            return;
        };
        let count = self.diagonal.len();
        let entry = |i, j| if is_free(i) && is_free(j) { correlations[(i, j)] } else { f64::from(i == j) };
        let scaled = Mat::from_fn(count, 1, |i, _| if is_free(i) { vector[i] / self.diagonal[i].sqrt() } else { 0.0 });
        let factor = Mat::from_fn(count, count, entry).llt(faer::Side::Lower);
        let solved = factor.map_or_else(|_| scaled.clone(), |factor| factor.solve(&scaled));
        (0..count).for_each(|i| vector[i] = solved[(i, 0)] / self.diagonal[i].sqrt());
    }

    /// Whether the correlations can serve under another diagonal. That would turn a nearly flat direction away from where it is.
    pub fn is_well_conditioned(&self) -> bool {
        self.correlations.as_ref().is_none_or(|correlations| {
            let count = correlations.nrows();
            let shifted = Mat::from_fn(count, count, |i, j| correlations[(i, j)] - NEARLY_FLAT * f64::from(i == j));
            shifted.llt(faer::Side::Lower).is_ok()
        })
    }

    /// The sum of each number's square times its curvature.
    pub fn energy(&self, numbers: &[f64]) -> f64 {
        numbers.iter().zip(&*self.diagonal).map(|(x, curvature)| curvature * x * x).sum()
    }
}
