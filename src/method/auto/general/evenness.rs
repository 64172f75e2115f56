//! How much stiffer f is along a strong column of Y than along a weak one, as the steps show it.
//!
//! The Gram metric takes that to be the ratio of their squared norms. But in Y Y' the gradient itself
//! adds to the curvature of every column alike, and need not vanish.

use crate::linalg::Tall;
use crate::runtime::Pool;

/// The weight of a step in the next step's fit.
const DECAY: f64 = 0.9;
/// The shares that are tried are 0 and the powers of a half, down to about 1e-6.
const HALVINGS: i32 = 20;

/// The Gram matrices of the recent steps and of the changes of the gradient over them.
#[derive(Default)]
pub struct Evenness(Option<[Tall; 2]>);

impl Evenness {
    /// Takes in the two Gram matrices of a step with this `curvature`.
    pub fn note(&mut self, steps: Tall, changes: Tall, curvature: f64) {
        let mut grams = [steps, changes].map(|gram| gram.scaled(1.0 / curvature));
        for (gram, before) in grams.iter_mut().zip(self.0.iter().flatten()) {
            gram.add(DECAY, before);
        }
        self.0 = Some(grams);
    }

    /// Moves the Gram matrix's eigenvalues toward the largest, by the share that fits the steps best.
    pub fn level(&self, pool: &Pool, axes: &Tall, values: &mut [f64]) {
        let Some(grams) = &self.0 else {
            return;
        };
        let [steps, changes] = grams.each_ref().map(|gram| gram.times(pool, axes).column_dots(axes));
        let top = values[0];
        let levelled = |value: f64, share: f64| value + share * (top - value);
        // This is least where the steps and the changes are most alike in the metric.
        let misfit = |share: f64| {
            let sum = |squares: &[f64], power| -> f64 {
                squares.iter().zip(&*values).map(|(x, &value)| x * (levelled(value, share) / top).powi(power)).sum()
            };
            sum(&steps, 1) * sum(&changes, -1)
        };
        let shares = [0.0].into_iter().chain((0..=HALVINGS).map(|power| 0.5f64.powi(power)));
        let best = shares.min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(0.0);
        values.iter_mut().for_each(|value| *value = levelled(*value, best));
    }
}
