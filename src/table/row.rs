//! One row's share of the objective as a function of its own factor and offset, and its minimum.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, MatRef};

use super::newton::{Convex, Local, Sums, newton};
use crate::linalg::{Tall, multiply};
use crate::objective::Loss;

/// Each step is damped by this share of the Hessian's trace. That leaves the minimum where it is,
/// and among many picks nearly the shortest.
const PROXIMITY: f64 = 1e-11;
/// The gradient is brought to this share of the slopes.
const ACCURACY: f64 = 1e-12;

/// The loss is taken at offset + scale * (row offset + X).
pub struct RowSample {
    /// The row of the right factor, unless that is zero.
    pub place: Option<usize>,
    pub value: f64,
    pub weight: f64,
    pub offset: f64,
    pub scale: f64,
}

struct Row<'a> {
    loss: Loss,
    samples: &'a [RowSample],
    /// The derivative of each sample's x by each unknown.
    features: Mat<f64>,
    penalties: MatRef<'a, f64>,
    rank: usize,
    unknowns: Col<f64>,
    previous: Col<f64>,
    step: Col<f64>,
}

/// Writes the row of the left factor to `unknowns`, and after it the row's offset if they have room.
/// `penalties` is the Hessian of their ridge. Returns the value, and whether it is the minimum.
pub fn fit_row(
    loss: Loss,
    right: &Tall,
    penalties: MatRef<f64>,
    samples: &[RowSample],
    unknowns: &mut [f64],
) -> (f64, bool) {
    let feature = |sample: usize, a: usize| match (a < right.columns(), samples[sample].place) {
        (true, Some(place)) => samples[sample].scale * right.row(place)[a],
        (true, None) => 0.0,
        (false, _) => samples[sample].scale,
    };
    let zeros = || Col::zeros(penalties.nrows());
    let mut row = Row {
        loss,
        samples,
        features: Mat::from_fn(samples.len(), penalties.nrows(), feature),
        penalties,
        rank: right.columns(),
        unknowns: zeros(),
        previous: zeros(),
        step: zeros(),
    };
    let (end, is_done) = newton(&mut row);
    unknowns.iter_mut().zip(row.unknowns.iter()).for_each(|(to, from)| *to = *from);
    (end.sums.value, is_done)
}

impl Convex for Row<'_> {
    fn expand(&mut self, damping: f64) -> Local {
        let (count, width) = self.features.shape();
        let entries = &self.features * &self.unknowns;
        let mut sums = Sums::default();
        let terms = self.samples.iter().zip(entries.iter()).map(|(sample, entry)| {
            let size = entry.abs() + sample.offset.abs();
            sums.add(self.loss, damping, [sample.offset + entry, size, sample.value, sample.weight])
        });
        let terms: Vec<(f64, f64)> = terms.collect();
        let mut gradient = self.features.transpose() * Col::from_fn(count, |i| terms[i].0);
        let bent = Mat::from_fn(count, width, |i, a| terms[i].1 * self.features[(i, a)]);
        let mut hessian = Mat::zeros(width, width);
        multiply(hessian.as_mut(), self.features.transpose(), bent.as_ref(), 1.0);
        // The offset is in other units than the factor, so it has a damping of its own.
        let trace: f64 = (0..self.rank).map(|a| hessian[(a, a)]).sum();
        for a in 0..width {
            let size = if a < self.rank { trace } else { hessian[(a, a)] };
            hessian[(a, a)] += PROXIMITY * size + f64::MIN_POSITIVE;
        }
        let pull = self.penalties * &self.unknowns;
        sums.add_penalty(0.5 * (pull.transpose() * &self.unknowns));
        gradient += pull;
        hessian += self.penalties;
        let factor = hessian.llt(faer::Side::Lower);
        self.step = factor.map_or(Col::full(width, f64::NAN), |factor| factor.solve(&gradient));
        Local {
            sums,
            decrement: gradient.transpose() * &self.step,
            enough: ACCURACY.powi(2) * sums.squares * count as f64 / sums.curvatures.max(f64::MIN_POSITIVE),
        }
    }

    fn step(&mut self, _: &Local) {
        self.previous.copy_from(&self.unknowns);
        self.unknowns -= &self.step;
    }

    fn undo(&mut self) {
        std::mem::swap(&mut self.unknowns, &mut self.previous);
    }
}
