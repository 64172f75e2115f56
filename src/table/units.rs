//! The centre and the scale of each column, which turn a raw table into the one that X fits.

use super::entries::Entries;
use super::offsets::Columns;
use super::request::Request;
use crate::runtime::Buffer;

/// A spread up to this share of a column's mean is rounding.
const FLAT: f64 = 4.0 * f64::EPSILON;

/// A few values may lie close by chance, and X can fit them whatever they are. A new value would then
/// pass for an extreme, and drag its row along. So a column with fewer values than this, and than
/// the next share of the fullest column, has its scale widened by the square of the shortfall.
const TRUSTED_COUNT: f64 = 12.0;
const TRUSTED_SHARE: f64 = 0.25;

/// A value in the units of X is (value - centre) / scale.
#[derive(Clone)]
pub struct Units {
    /// The centre and the scale of each column.
    pub columns: Buffer<[f64; 2]>,
    /// The centre of a column without samples, whose scale is 1.
    pub other_centre: f64,
}

/// Whether a column is constant to rounding. It then takes no part in a fit, and is predicted as
/// that constant in any units.
pub fn is_flat([centre, scale]: [f64; 2]) -> bool {
    // With room for an offset that has moved by its last bits. A column that is not scaled has a 1.
    scale <= 2.0 * least_scale(centre) && scale != 1.0
}

fn least_scale(centre: f64) -> f64 {
    (FLAT * centre.abs()).max(f64::MIN_POSITIVE)
}

/// The weight, the mean and the standard deviation of each of `groups`.
fn moments(entries: &Entries, groups: usize, group: impl Fn(usize) -> usize) -> Buffer<[f64; 3]> {
    let mut moments = Buffer::<[f64; 3]>::zeros(groups);
    // A running mean is exact for a constant column, and deviations over the largest cannot overflow.
    let mut reaches = Buffer::<f64>::zeros(groups);
    for datum in entries.iter() {
        let at = group(datum.position.right);
        let [weight, mean, _] = &mut moments[at];
        if *weight > 0.0 {
            reaches[at] = reaches[at].max((datum.value - *mean).abs());
        }
        *weight += datum.weight;
        *mean += (datum.value - *mean) * (datum.weight / *weight);
    }
    for datum in entries.iter() {
        let at = group(datum.position.right);
        let [weight, mean, squares] = &mut moments[at];
        if reaches[at] > 0.0 {
            *squares += datum.weight / *weight * ((datum.value - *mean) / reaches[at]).powi(2);
        }
    }
    for (moments, reach) in moments.iter_mut().zip(&*reaches) {
        moments[2] = moments[2].sqrt() * reach;
    }
    moments
}

impl Units {
    pub fn of(entries: &Entries, request: &Request) -> Self {
        let count = entries.shape.right;
        let columns = request.offsets.columns;
        if !request.is_scaled {
            // The offsets would find the mean too, but lose its digits in every residual.
            let is_centred = request.loss.is_of_residual();
            let centre = if is_centred { moments(entries, 1, |_| 0)[0][1] } else { 0.0 };
            return Self { columns: Buffer::collect((0..count).map(|_| [centre, 1.0])), other_centre: centre };
        }
        let mut moments = moments(entries, count, |column| column);
        let mut counts = Buffer::<usize>::zeros(count);
        entries.iter().for_each(|datum| counts[datum.position.right] += 1);
        let trusted = TRUSTED_COUNT.min(TRUSTED_SHARE * counts.iter().copied().max().unwrap_or(0) as f64);
        for ([_, mean, deviation], &count) in moments.iter_mut().zip(&*counts) {
            if (count as f64) < trusted && !is_flat([*mean, *deviation]) {
                *deviation = (*deviation * (trusted / count as f64).powi(2)).min(f64::MAX);
            }
        }
        let is_centred = columns == Columns::Free;
        let unit = |&[weight, mean, deviation]: &[f64; 3]| match (weight > 0.0, is_centred) {
            (false, _) => [0.0, 1.0],
            (true, true) => [mean, deviation.max(least_scale(mean))],
            // Without an offset of its own, a constant column is measured in its size.
            (true, false) if is_flat([mean, deviation]) => [0.0, mean.abs().max(least_scale(0.0))],
            (true, false) => [0.0, deviation],
        };
        Self { columns: Buffer::collect(moments.iter().map(unit)), other_centre: 0.0 }
    }

    /// The entries in the units of X, and the sum of their squared weighted values if uncentred.
    pub fn convert(&self, entries: &Entries) -> (Entries, f64) {
        let mut kept = entries.select(|at| !is_flat(self.columns[entries.position(at).right]));
        let mut squares = 0.0;
        for at in 0..kept.len() {
            let datum = kept.get(at);
            let [centre, scale] = self.columns[datum.position.right];
            kept.values[at] = (datum.value - centre) / scale;
            squares += (datum.weight * datum.value / scale).powi(2);
        }
        (kept, squares)
    }
}
