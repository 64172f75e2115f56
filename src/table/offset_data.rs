//! Built-in data with offsets, which are eliminated: f(X) is the least loss that any offsets give.
//!
//! The gradient of such a minimum is that of the loss with the best offsets held, so the methods
//! see an ordinary objective.

use super::entries::Entries;
use super::newton::Sums;
use super::offsets::{ByLine, Columns, OffsetFit, OffsetKinds, OffsetRule};
use crate::linalg::{Pair, Side, Tall};
use crate::objective::{
    Call, Coverage, Datum, DatumVisitor, Eliminated, LineCounts, Loss, Objective, SampledData, Summand, Terms, Totals,
    Traits, UnderLoss,
};
use crate::runtime::{Buffer, Pool};

/// Slopes below this share of the data are its rounding, which X is not to fit.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// An estimate of the ridge needs the offsets to this accuracy only,
const ESTIMATE_ACCURACY: f64 = 1e-3;
/// and ends once a round changes it by less than this share, or after so many rounds.
const ESTIMATE_CHANGE: f64 = 0.08;
const ESTIMATE_ROUNDS: usize = 20;
/// A ridge below this share of a line's curvature is none, and above this it removes the offsets.
const LEAST_RIDGE: f64 = 1e-15;
const MOST_RIDGE: f64 = 1e4;

/// The value and the offsets of the latest point whose gradient was kept.
type Anchor = Option<(f64, ByLine)>;

pub struct OffsetData {
    data: SampledData,
    fit: OffsetFit,
    anchor: Anchor,
    /// The fit, the anchor and the slopes at the latest pause.
    saved: Option<(OffsetFit, Anchor, Buffer<f64>)>,
    /// The sums of the squared weighted values, and of the squared weights.
    squares: [f64; 2],
    /// The variance of 0/1 labels or of counts over their curvature, if the values could be those.
    dispersion: f64,
}

impl OffsetData {
    /// `squares` is the sum of the squared weighted values, if they have since been centred.
    pub fn new(pool: &Pool, entries: &Entries, max_rank: usize, kinds: OffsetKinds, squares: f64) -> Self {
        let position = |sample| entries.position(sample);
        let count = if kinds.columns == Columns::Zero { 0 } else { entries.len() };
        let sum = |term: fn(Datum) -> f64| entries.iter().map(term).sum::<f64>();
        let weight_squares = sum(|d| d.weight * d.weight);
        let is_whole = entries.values.iter().all(|value| value.fract() == 0.0);
        Self {
            data: SampledData::new(pool, entries.shape, max_rank, position, &entries.values, entries.weights()),
            fit: OffsetFit::new(kinds, entries.shape, count),
            anchor: None,
            saved: None,
            squares: [sum(|d| (d.weight * d.value).powi(2)).max(squares), weight_squares],
            dispersion: if is_whole { weight_squares / sum(|d| d.weight) } else { 0.0 },
        }
    }

    /// Lends the objective out. Without offsets, the data serves as it is.
    pub fn with<T>(&mut self, rule: OffsetRule, work: impl FnOnce(&mut dyn Objective) -> T) -> T {
        match self.fit.kinds.columns {
            Columns::Zero => work(&mut UnderLoss { data: &mut self.data, loss: rule.loss }),
            _ => work(&mut WithOffsets(self, rule)),
        }
    }

    pub fn counts(&self) -> &LineCounts {
        &self.data.samples.coverage.counts
    }

    /// Makes the next fit of the offsets start from zero.
    pub fn forget(&mut self) {
        self.anchor = None;
        self.fit.offsets.as_mut().map(|offsets| offsets.fill(0.0));
    }

    /// The sum of squared slopes that rounding in the data accounts for.
    fn rounding(&self, loss: Loss) -> f64 {
        // A probability or a mean count is rounded beside 1, even where the value is 0.
        let [of_values, of_ones] = self.squares;
        ROUNDING * ROUNDING * (of_values + if loss.is_of_residual() { 0.0 } else { of_ones })
    }

    fn fit_at(&mut self, pool: &Pool, x: &Pair, rule: OffsetRule, keep: bool) -> Sums {
        self.data.samples.record(pool, x, &mut self.fit.entries);
        let rounding = self.rounding(rule.loss);
        let mut sums = self.fit.solve(&mut self.data, rule, rounding);
        if sums.squares <= rounding {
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
    pub fn offsets_at(&mut self, pool: &Pool, x: &Pair, rule: OffsetRule) -> (ByLine, f64) {
        if self.fit.kinds.columns != Columns::Zero {
            self.fit_at(pool, x, rule, true);
        }
        let mut offsets = self.fit.offsets.clone();
        let counts = &self.data.samples.coverage.counts;
        let means = Pair::from_fn(|side| {
            let used = offsets[side].iter().zip(&*counts[side]).filter(|line| *line.1 > 0);
            used.clone().map(|line| line.0).sum::<f64>() / used.count().max(1) as f64
        });
        let mean = means.left + means.right;
        for (side, shift, unsampled) in [(Side::Left, -means.left, 0.0), (Side::Right, means.left, mean)] {
            for (offset, &count) in offsets[side].iter_mut().zip(&*counts[side]) {
                *offset = if count > 0 { *offset + shift } else { unsampled };
            }
        }
        (offsets, mean)
    }

    /// The residual's variance over the offsets' at `x`, by MacKay's fixed-point iteration from the
    /// given `ridge`. An offset counts as the share of it that the samples decide.
    pub fn estimate_ridge(&mut self, pool: &Pool, x: &Pair, loss: Loss, ridge: f64) -> f64 {
        self.data.samples.record(pool, x, &mut self.fit.entries);
        let rounding = self.rounding(loss);
        let samples = self.data.values.len() as f64;
        let fit = &mut self.fit;
        let accuracy = ESTIMATE_ACCURACY;
        let mut rule = OffsetRule { loss, ridge, accuracy };
        for _ in 0..ESTIMATE_ROUNDS {
            let sums = fit.solve(&mut self.data, rule, rounding);
            let mut squares = 0.0;
            let mut decided = 0.0;
            let mut lines = 0.0;
            for side in Side::BOTH.into_iter().filter(|&side| fit.kinds.shrinks(side)) {
                let centre = OffsetFit::centre(side, &fit.offsets[side]);
                let all = fit.offsets[side].iter().zip(&*fit.diagonal[side]);
                for (offset, curvature) in all.filter(|line| *line.1 > 0.0) {
                    squares += (offset - centre).powi(2);
                    decided += curvature / (curvature + rule.ridge);
                    lines += 1.0;
                }
            }
            let typical = sums.curvatures / lines;
            let before = rule.ridge;
            if !(typical.is_normal() && sums.squares.is_finite()) {
                break;
            }
            let variance = sums.squares / sums.curvatures * samples / (samples - decided).max(1.0);
            // Labels and counts are never exact, however well a fit has learnt them by heart.
            let least = if loss.is_of_residual() { 0.0 } else { self.dispersion };
            let ridge = variance.max(least) * decided / squares.max(f64::MIN_POSITIVE);
            let is_none = ridge < LEAST_RIDGE * typical || sums.squares <= rounding;
            rule.ridge = if is_none { 0.0 } else { ridge.min(MOST_RIDGE * typical) };
            if (rule.ridge - before).abs() <= ESTIMATE_CHANGE * before {
                break;
            }
        }
        rule.ridge
    }
}

struct WithOffsets<'a>(&'a mut OffsetData, OffsetRule);

impl Objective for WithOffsets<'_> {
    fn traits(&self) -> Traits {
        Traits { eliminates: true, ..self.0.data.traits(self.1.loss) }
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.0.fit_at(pool, x, self.1, false).value)
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let value = self.0.fit_at(pool, x, self.1, keep).value;
        let samples = &mut self.0.data.samples;
        let squares = samples.multiply(pool, x.as_ref().map(Some), products.map(Some));
        Ok([value, if keep { samples.exact_squares(squares) } else { squares }])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.0.data.samples.product(pool, side, block, out)
    }

    fn terms(&self) -> Option<&dyn Terms> {
        Some(self)
    }

    fn pause(&mut self) {
        let OffsetData { data, fit, anchor, saved, .. } = self.0;
        *saved = Some((fit.clone(), anchor.clone(), data.samples.slopes.clone()));
    }

    fn resume(&mut self) -> bool {
        let OffsetData { data, fit, anchor, saved, .. } = self.0;
        saved.take().map(|saved| (*fit, *anchor, data.samples.slopes) = saved).is_some()
    }
}

impl Terms for WithOffsets<'_> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.0.data.samples.entries(visit);
    }

    /// With the offsets held, which can only overstate f's curvature.
    fn summands(&self, _: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        let data = &self.0.data;
        let offsets = &self.0.fit.offsets;
        data.samples.summands(every, visit, &data.weights, |sample, at| {
            let x = self.0.fit.entries[sample] + offsets.left[at.left] + offsets.right[at.right];
            Some(self.1.loss.curvature(x, data.values[sample]))
        });
    }

    fn eliminated(&self, side: Side) -> Option<Eliminated> {
        let kinds = self.0.fit.kinds;
        let offsets = &self.0.fit.offsets[side];
        let is_free = side == Side::Right && kinds.columns == Columns::Free;
        let centre = OffsetFit::centre(side, offsets);
        (is_free || kinds.shrinks(side)).then(|| Eliminated {
            offsets: Buffer::collect(offsets.iter().map(|offset| offset - centre)),
            ridge: if is_free { 0.0 } else { self.1.ridge },
        })
    }

    fn summand_count(&self, every: usize) -> usize {
        self.0.data.samples.count_in(every)
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.0.data.samples.coverage)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        let data = &self.0.data;
        data.samples.data(&data.values, &data.weights, visit);
    }
}
