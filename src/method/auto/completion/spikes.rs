//! Spikes: rows or columns of X that have grown large where no sample holds them back. They are
//! how a completion from few samples goes wrong.

use crate::geometry::Point;
use crate::linalg::{Pair, Side, Svd};

/// A new direction's entries are cut off at this multiple of their root mean square.
const CLIP: f64 = 2.0;
/// A direction this many times as strong as a spike does not mix with it.
const CLEARLY_STRONGER: f64 = 2.0;

/// For each direction, the higher kurtosis of its two vectors. Normal entries give 3.
pub fn kurtoses(svd: &Svd) -> Vec<f64> {
    let mut highest = vec![0f64; svd.rank()];
    for side in Side::BOTH {
        let mut sums = vec![0.0; svd.rank()];
        let parts = svd.basis[side].scalar().parts();
        for row in svd.basis[side].each_row() {
            let squares = row.chunks(parts).map(|entry| entry.iter().map(|x| x * x).sum::<f64>());
            sums.iter_mut().zip(squares).for_each(|(sum, x)| *sum += x * x);
        }
        for (highest, sum) in highest.iter_mut().zip(sums) {
            *highest = highest.max(sum * svd.basis[side].rows() as f64);
        }
    }
    highest
}

/// `factors` with the largest entries of each column cut back.
pub fn clipped(factors: &Pair) -> Pair {
    factors.clone().map(|mut factor| {
        let scale = CLIP / (factor.rows() as f64).sqrt();
        let limits: Vec<f64> = factor.column_norms().iter().map(|x| x * scale).collect();
        factor.update(|_, j, x| x.max(-limits[j]).min(limits[j]));
        factor
    })
}

/// The size beyond which an entry of a singular vector is a spike: one standard deviation above
/// the largest that normal entries would show.
fn limit(point: &Svd, side: Side) -> f64 {
    let rows = point.basis[side].rows() as f64;
    ((2.0 * (rows * point.rank() as f64).ln()).sqrt() + 1.0) / rows.sqrt()
}

/// The strongest direction that has a spike.
pub fn first_spike(point: &Svd) -> Option<usize> {
    let on = |side| {
        let limit = limit(point, side);
        let rows = point.basis[side].each_row();
        rows.filter_map(move |row| row.iter().position(|x| x.abs() > limit))
    };
    Side::BOTH.into_iter().flat_map(on).min()
}

/// Only the directions that are clearly stronger than the `first` spike.
pub fn above(point: &Point, first: usize) -> Point {
    let level = CLEARLY_STRONGER * point.sigma[first];
    point.truncated(point.sigma.partition_point(|&sigma| sigma > level))
}
