//! The weights that the option `nuclear_balance` gives to the rows and columns.

use super::contract::Objective;
use super::penalty::Nuclear;
use super::processes::Processes;
use crate::error::Error;
use crate::linalg::{Pair, Side, Svd};
use crate::runtime::{Buffer, Context};

/// The number of sampled positions in each row and column.
pub type LineCounts = Pair<Buffer<u32>>;

/// Those of all processes together. `None` for a form without positions.
pub fn line_counts(objective: &dyn Objective, processes: Option<&mut Processes>) -> Result<Option<LineCounts>, Error> {
    let mut counts = objective.coverage().map(|coverage| coverage.counts.clone());
    if let Some((counts, processes)) = counts.as_mut().zip(processes) {
        for side in Side::BOTH {
            let mut sums = Buffer::collect(counts[side].iter().map(|&count| f64::from(count)));
            processes.sum(&mut sums)?;
            counts[side] = Buffer::collect(sums.iter().map(|sum| sum.round() as u32));
        }
    }
    Ok(counts)
}

/// The mean, over the samples, of their line's count plus 1.
pub fn typical_count(counts: &[u32]) -> f64 {
    let counts = counts.iter().map(|&count| f64::from(count));
    1.0 + counts.clone().map(|count| count * count).sum::<f64>() / counts.sum::<f64>().max(1.0)
}

/// The diagonals of D_r and D_c. The nuclear penalty is on Z = D_r X D_c.
pub struct Balance {
    power: f64,
    typical: Pair<f64>,
    /// 1 over each line's weight.
    pub inverses: Pair<Buffer<f64>>,
}

impl Balance {
    pub fn new(counts: &LineCounts, power: f64) -> Self {
        let typical = counts.as_ref().map(|counts| typical_count(counts));
        let mut balance = Self { power, typical, inverses: Pair::default() };
        balance.inverses = Pair::from_fn(|side| {
            Buffer::collect(counts[side].iter().map(|&count| 1.0 / balance.weight(side, count as usize)))
        });
        balance
    }

    /// `None` if Z is X, or the penalty does not care.
    pub fn of(
        objective: &dyn Objective,
        nuclear: Nuclear,
        processes: Option<&mut Processes>,
    ) -> Result<Option<Self>, Error> {
        if !nuclear.is_balanced() {
            return Ok(None);
        }
        let is_uneven = |counts: &LineCounts| {
            Side::BOTH.iter().any(|&side| counts[side].iter().any(|&count| count != counts[side][0]))
        };
        Ok(line_counts(objective, processes)?.filter(is_uneven).map(|counts| Self::new(&counts, nuclear.balance)))
    }

    /// The same on other lines, each of which has a place among the present ones or no samples.
    pub fn on(mut self, places: Pair<impl Iterator<Item = Option<usize>> + Clone>) -> Self {
        self.inverses = Pair::from_fn(|side| {
            let unsampled = 1.0 / self.weight(side, 0);
            Buffer::collect(
                places[side].clone().map(|place| place.map_or(unsampled, |place| self.inverses[side][place])),
            )
        });
        self
    }

    /// That of a line with `count` samples.
    pub fn weight(&self, side: Side, count: usize) -> f64 {
        ((count as f64 + 1.0) / self.typical[side]).powf(0.5 * self.power)
    }

    /// Z, from X.
    pub fn weigh(&self, context: &Context, x: &Svd) -> Result<Svd, Error> {
        let mut factors = x.factors();
        for side in Side::BOTH {
            factors[side].scale_rows(&Buffer::collect(self.inverses[side].iter().map(|inverse| inverse.recip())));
        }
        Svd::of_spread_product(context, &factors)
    }

    /// The factors of X, from those of Z.
    pub fn factors_of_x(&self, mut factors: Pair) -> Pair {
        for side in Side::BOTH {
            factors[side].scale_rows(&self.inverses[side]);
        }
        factors
    }

    /// X, from Z.
    pub fn unweigh(&self, context: &Context, z: &Svd) -> Result<Svd, Error> {
        Svd::of_spread_product(context, &self.factors_of_x(z.factors()))
    }
}
