//! Built-in data with offsets, which are eliminated: f(X) is the least loss that any offsets give.
//!
//! The gradient of such a minimum is that of the loss with the best offsets held, so the methods
//! see an ordinary objective.

use super::entries::Entries;
use super::newton::Sums;
use super::offsets::{ByLine, Columns, OffsetFit, OffsetKinds};
use crate::linalg::{Pair, Side, Tall};
use crate::objective::{
    Call, Coverage, Datum, DatumVisitor, Loss, Objective, SampledData, Summand, Totals,
};
use crate::runtime::Pool;

/// Slopes below this share of the data are its rounding, which X is not to fit.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// An estimate of the ridge needs the offsets to this accuracy only,
const ESTIMATE_ACCURACY: f64 = 1e-3;
/// and ends once a round changes it by less than this share, or after so many rounds.
const ESTIMATE_CHANGE: f64 = 0.08;
const ESTIMATE_ROUNDS: usize = 20;
/// A ridge below this share of a line's curvature is none, and above this it removes the offsets.
const RIDGE_RANGE: (f64, f64) = (1e-15, 1e4);

pub struct OffsetData {
    data: SampledData,
    fit: OffsetFit,
    /// The value and the offsets of the latest point whose gradient was kept.
    anchor: Option<(f64, ByLine)>,
    /// The sums of the squared weighted values, and of the squared weights.
    squares: [f64; 2],
    /// The variance of 0/1 labels or of counts over their curvature, if the values could be those.
    dispersion: f64,
}

impl OffsetData {
    /// `squares` is the sum of the squared weighted values, if they have since been centred.
    pub fn new(
        pool: &Pool,
        entries: &Entries,
        max_rank: usize,
        plan: OffsetKinds,
        squares: f64,
    ) -> Self {
        let position = |sample| entries.position(sample);
        let count = if plan.columns == Columns::Zero {
            0
        } else {
            entries.len()
        };
        let sum = |term: fn(Datum) -> f64| entries.iter().map(term).sum::<f64>();
        let weight_squares = sum(|d| d.weight * d.weight);
        let is_whole = entries.values.iter().all(|value| value.fract() == 0.0);
        Self {
            data: SampledData::new(
                pool,
                (entries.shape, max_rank),
                position,
                &entries.values,
                entries.weights(),
            ),
            fit: OffsetFit::new(plan, entries.shape, count),
            anchor: None,
            squares: [
                sum(|d| (d.weight * d.value).powi(2)).max(squares),
                weight_squares,
            ],
            dispersion: if is_whole {
                weight_squares / sum(|d| d.weight)
            } else {
                0.0
            },
        }
    }

    /// Without offsets, the data serves as it is.
    pub fn get(&mut self) -> &mut (dyn Objective + 'static) {
        match self.fit.plan.columns {
            Columns::Zero => &mut self.data,
            _ => self,
        }
    }

    pub fn set_ridge(&mut self, ridge: f64, accuracy: f64) {
        (self.fit.ridge, self.fit.accuracy) = (ridge, accuracy);
    }

    fn fit_at(&mut self, pool: &Pool, x: &Pair, keep: bool) -> Sums {
        self.data.samples.record(pool, x, &mut self.fit.entries);
        let mut sums = self.fit.solve(&mut self.data);
        if sums.squares <= self.fit.rounding {
            self.data.samples.slopes.fill(0.0);
            sums.squares = 0.0;
        }
        if keep && sums.value.is_finite() {
            self.anchor = Some((sums.value, self.fit.offsets.clone()));
        } else if let Some((value, offsets)) = &self.anchor
            && !(..=value + value.abs()).contains(&sums.value)
        {
            // The offsets of a wild trial point are no start for the next.
            self.fit.offsets = offsets.clone();
        }
        sums
    }

    /// The best offsets at `x`, with the mean of the rows' moved into the columns'. Also returns the
    /// mean of those, which is the offset of a column without samples.
    pub fn offsets_at(&mut self, pool: &Pool, x: &Pair) -> (ByLine, f64) {
        if self.fit.plan.columns != Columns::Zero {
            self.fit_at(pool, x, true);
        }
        let (mut offsets, counts) = (self.fit.offsets.clone(), &self.data.samples.coverage.counts);
        let means = Pair::from_fn(|side| {
            let used = offsets[side]
                .iter()
                .zip(&*counts[side])
                .filter(|line| *line.1 > 0);
            used.clone().map(|line| line.0).sum::<f64>() / used.count().max(1) as f64
        });
        let mean = means.left + means.right;
        for (side, shift, unsampled) in [
            (Side::Left, -means.left, 0.0),
            (Side::Right, means.left, mean),
        ] {
            for (offset, &count) in offsets[side].iter_mut().zip(&*counts[side]) {
                *offset = if count > 0 {
                    *offset + shift
                } else {
                    unsampled
                };
            }
        }
        (offsets, mean)
    }

    /// The residual's variance over the offsets' at `x`, by MacKay's fixed-point iteration from the
    /// present ridge. An offset counts as the share of it that the samples decide.
    pub fn estimate_ridge(&mut self, pool: &Pool, x: &Pair) -> f64 {
        self.data.samples.record(pool, x, &mut self.fit.entries);
        let (fit, samples) = (&mut self.fit, self.data.values.len() as f64);
        fit.accuracy = ESTIMATE_ACCURACY;
        for _ in 0..ESTIMATE_ROUNDS {
            let sums = fit.solve(&mut self.data);
            let (mut squares, mut decided, mut lines) = (0.0, 0.0, 0.0);
            for side in Side::BOTH
                .into_iter()
                .filter(|&side| fit.plan.shrinks(side))
            {
                let centre = OffsetFit::centre(side, &fit.offsets[side]);
                let all = fit.offsets[side].iter().zip(&*fit.diagonal[side]);
                for (offset, curvature) in all.filter(|line| *line.1 > 0.0) {
                    squares += (offset - centre).powi(2);
                    (decided, lines) = (decided + curvature / (curvature + fit.ridge), lines + 1.0);
                }
            }
            let (typical, before) = (sums.curvatures / lines, fit.ridge);
            if !(typical.is_normal() && sums.squares.is_finite()) {
                break;
            }
            let variance = sums.squares / sums.curvatures * samples / (samples - decided).max(1.0);
            // Labels and counts are never exact, however well a fit has learnt them by heart.
            let least = if self.data.loss.is_of_residual() {
                0.0
            } else {
                self.dispersion
            };
            let ridge = variance.max(least) * decided / squares.max(f64::MIN_POSITIVE);
            let is_none = ridge < RIDGE_RANGE.0 * typical || sums.squares <= fit.rounding;
            fit.ridge = if is_none {
                0.0
            } else {
                ridge.min(RIDGE_RANGE.1 * typical)
            };
            if (fit.ridge - before).abs() <= ESTIMATE_CHANGE * before {
                break;
            }
        }
        fit.ridge
    }
}

impl Objective for OffsetData {
    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.fit_at(pool, x, false).value)
    }

    fn gradient(
        &mut self,
        pool: &Pool,
        x: &Pair,
        products: Pair<&mut Tall>,
        keep: bool,
    ) -> Call<Totals> {
        let value = self.fit_at(pool, x, keep).value;
        let samples = &mut self.data.samples;
        let squares = samples.multiply(pool, x.as_ref().map(Some), products.map(Some));
        Ok([
            value,
            if keep {
                samples.exact_squares(squares)
            } else {
                squares
            },
        ])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.data.product(pool, side, block, out)
    }

    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.data.entries(visit);
    }

    /// With the offsets held, which can only overstate f's curvature.
    fn summands(&self, _: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        let (data, offsets) = (&self.data, &self.fit.offsets);
        data.samples
            .summands(every, visit, &data.weights, |sample, at| {
                let x = self.fit.entries[sample] + offsets.left[at.left] + offsets.right[at.right];
                Some(data.loss.curvature(x, data.values[sample]))
            });
    }

    fn summand_count(&self, every: usize) -> Option<usize> {
        self.data.summand_count(every)
    }

    fn coverage(&self) -> Option<&Coverage> {
        self.data.coverage()
    }

    fn data(&self, visit: &mut DatumVisitor) {
        self.data.data(visit);
    }

    fn set_loss(&mut self, loss: Loss) {
        self.data.set_loss(loss);
        // A probability or a mean count is rounded beside 1, even where the value is 0.
        let [of_values, of_ones] = self.squares;
        let squares = of_values + if loss.is_of_residual() { 0.0 } else { of_ones };
        self.fit.rounding = ROUNDING * ROUNDING * squares;
    }
}
