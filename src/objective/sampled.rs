//! Samples with their gradient, and built-in data on them.

use std::ops::Range;

use super::contract::{
    Call, Coverage, Datum, DatumVisitor, Objective, Storage, Summand, Terms, Totals, Traits, UnderLoss,
};
use super::loss::Loss;
use crate::linalg::{Pair, Pattern, Products, Side, Spare, Tall, Term};
use crate::runtime::{Buffer, Pool};

/// What both sampled forms hold: the positions, and a gradient entry for each, in the pattern's order.
pub struct Samples {
    pub pattern: Pattern,
    pub coverage: Coverage,
    pub slopes: Buffer<f64>,
    spare: Spare,
}

impl Samples {
    /// `weights` is empty where all are 1.
    pub fn new(pattern: Pattern, weights: &[f64]) -> Self {
        let coverage = match weights {
            [] => coverage(&pattern, |_| 1.0),
            _ => coverage(&pattern, |sample| weights[sample]),
        };
        Self { pattern, coverage, slopes: Buffer::default(), spare: Spare::default() }
    }

    /// Multiplies the held gradient into `factors`, and returns the sum of the squared slopes.
    pub fn multiply(&mut self, pool: &Pool, factors: Pair<Option<&Tall>>, products: Products) -> f64 {
        multiply_held(&self.pattern, &mut self.spare, pool, &self.slopes, factors, products)
    }

    /// Writes the sampled entries of `x`.
    pub fn record(&mut self, pool: &Pool, x: &Pair, entries: &mut [f64]) {
        record_entries(&self.pattern, &mut self.spare, pool, x, entries);
    }

    pub fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let factors = Pair::with(side, None, Some(block));
        self.multiply(pool, factors, Pair::with(side, Some(out), None));
        Ok(())
    }

    pub fn entries(&self, visit: impl FnMut(Pair<usize>, f64)) {
        let slopes = &self.slopes[..];
        self.pattern.for_each_sum(|sample| slopes[sample], visit);
    }

    /// `curvature` is given each sample's number and position, and leaves its weight out.
    pub fn summands(
        &self,
        every: usize,
        visit: &mut dyn FnMut(Summand),
        weights: &[f64],
        curvature: impl Fn(usize, Pair<usize>) -> Option<f64>,
    ) {
        let slopes = &self.slopes[..];
        self.pattern.for_each_in(every, |sample, position| {
            let weight = weights.get(sample).copied().unwrap_or(1.0);
            visit(Summand {
                position,
                slope: slopes[sample],
                weight,
                curvature: curvature(sample, position).map(|curvature| weight * curvature),
            });
        });
    }

    /// Either array may be empty.
    pub fn data(&self, values: &[f64], weights: &[f64], visit: &mut DatumVisitor) {
        let data = self.pattern.positions().map(|(sample, position)| Datum {
            position,
            value: values.get(sample).copied().unwrap_or(0.0),
            weight: weights.get(sample).copied().unwrap_or(1.0),
        });
        _ = data.filter(|datum| datum.weight > 0.0).try_for_each(visit);
    }

    pub fn count_in(&self, every: usize) -> usize {
        self.pattern.pieces(every).map(|piece| piece.1.len()).sum()
    }

    /// The squared norm of the held gradient, in which the slopes at one position add up first.
    pub fn exact_squares(&self, of_slopes: f64) -> f64 {
        if self.coverage.positions == self.pattern.len() as f64 {
            return of_slopes;
        }
        let mut squares = 0.0;
        self.entries(|_, entry| squares += entry * entry);
        squares
    }
}

/// Multiplies the matrix with these `slopes` on `pattern` into `factors`, and returns the sum of their squares.
pub fn multiply_held(
    pattern: &Pattern,
    spare: &mut Spare,
    pool: &Pool,
    slopes: &[f64],
    factors: Pair<Option<&Tall>>,
    products: Products,
) -> f64 {
    pattern.pass(pool, spare, factors, products, &mut [], |range, _| Held(&slopes[range]))[1]
}

/// Writes the entries of `x` on `pattern`.
pub fn record_entries(pattern: &Pattern, spare: &mut Spare, pool: &Pool, x: &Pair, entries: &mut [f64]) {
    pattern.pass(pool, spare, x.as_ref().map(Some), Pair::default(), entries, |_, entries| Record(entries));
}

/// A position may have several samples, all in one run.
fn coverage(pattern: &Pattern, weight: impl Fn(usize) -> f64) -> Coverage {
    let mut coverage = Coverage::new(pattern.shape());
    let side = pattern.line_side();
    let totals = coverage.weights.as_mut().map(|totals| &mut totals[..]);
    let counts = coverage.counts.as_mut().map(|counts| &mut counts[..]);
    let (line_totals, totals) = totals.starting_at(side);
    let (line_counts, counts) = counts.starting_at(side);
    let mut latest_runs = Buffer::<u32>::zeros(counts.len());
    let latest_runs = &mut latest_runs[..];
    for (run, (line, samples, indices)) in (1..=u32::MAX).zip(pattern.runs()) {
        let mut total = 0.0;
        let mut count = 0;
        for (weight, &index) in samples.map(&weight).zip(indices) {
            let index = index as usize;
            totals[index] += weight;
            total += weight;
            if weight > 0.0 && latest_runs[index] != run {
                latest_runs[index] = run;
                counts[index] += 1;
                count += 1;
            }
        }
        line_totals[line] += total;
        line_counts[line] += count;
    }
    coverage.positions = counts.iter().map(|&count| f64::from(count)).sum();
    coverage
}

/// A gradient that is already known.
struct Held<'a>(&'a [f64]);

impl Term for Held<'_> {
    const READS_ENTRY: bool = false;
    #[inline(always)]
    fn over(&mut self, samples: Range<usize>) -> impl FnMut(usize, f64) -> (f64, f64) {
        let slopes = &self.0[samples];
        move |index, _| (-0.0, slopes[index])
    }
}

/// Stores the entries of X.
struct Record<'a>(&'a mut [f64]);

impl Term for Record<'_> {
    const READS_ENTRY: bool = true;
    #[inline(always)]
    fn over(&mut self, samples: Range<usize>) -> impl FnMut(usize, f64) -> (f64, f64) {
        let entries = &mut self.0[samples];
        move |index, entry| {
            entries[index] = entry;
            (0.0, 0.0)
        }
    }
}

/// A built-in loss. `weights` and `slopes` may be empty. `PLAIN` is the unweighted squared loss,
/// whose value follows from the sum of the squared slopes.
struct LossTerm<'a, const PLAIN: bool> {
    loss: Loss,
    values: &'a [f64],
    weights: &'a [f64],
    slopes: &'a mut [f64],
}

impl<const PLAIN: bool> Term for LossTerm<'_, PLAIN> {
    const READS_ENTRY: bool = true;
    #[inline(always)]
    fn over(&mut self, samples: Range<usize>) -> impl FnMut(usize, f64) -> (f64, f64) {
        let loss = self.loss;
        let values = &self.values[samples.clone()];
        let weights = self.weights.get(samples.clone()).unwrap_or_default();
        let slopes = self.slopes.get_mut(samples).unwrap_or_default();
        #[inline(always)]
        move |index, entry| {
            let (term, slope) = if PLAIN {
                (-0.0, entry - values[index])
            } else {
                let (term, slope) = loss.at(entry, values[index]);
                let weight = weights.get(index).copied().unwrap_or(1.0);
                (weight * term, weight * slope)
            };
            if let Some(kept) = slopes.get_mut(index) {
                *kept = slope;
            }
            (term, slope)
        }
    }
}

/// f = the sum of weight * loss(X_ij, value).
pub struct SampledData {
    pub samples: Samples,
    pub values: Buffer<f64>,
    /// Empty where all are 1.
    pub weights: Buffer<f64>,
    /// Dense data that is held as samples still counts as dense, so that processes agree on it.
    pub storage: Storage,
}

impl SampledData {
    pub fn traits(&self, loss: Loss) -> Traits {
        let shape = self.samples.pattern.shape();
        let count = self.values.len() as f64;
        let is_whole = count == shape.area() && count == self.samples.coverage.positions;
        Traits { is_complete: is_whole && self.weights.is_empty(), ..Traits::new(shape, self.storage, Some(loss)) }
    }

    pub fn new(
        pool: &Pool,
        shape: Pair<usize>,
        max_rank: usize,
        position: impl Fn(usize) -> Pair<usize> + Sync + Copy,
        values: &[f64],
        weights: Option<&[f64]>,
    ) -> Self {
        let count = values.len();
        let (pattern, [values, weights]) = match weights {
            None => {
                let (pattern, [values]) = Pattern::new(pool, shape, max_rank, count, position, move |k| [values[k]]);
                (pattern, [values, Buffer::default()])
            }
            // A term of weight zero must not overflow, whatever its value.
            Some(weights) => Pattern::new(pool, shape, max_rank, count, position, move |k| {
                [if weights[k] == 0.0 { 0.0 } else { values[k] }, weights[k]]
            }),
        };
        Self { samples: Samples::new(pattern, &weights), values, weights, storage: Storage::Samples }
    }
}

impl UnderLoss<'_, SampledData> {
    fn pass(&mut self, pool: &Pool, x: &Pair, products: Products, keep: bool) -> Totals {
        if self.loss == Loss::Squared && self.data.weights.is_empty() {
            let [_, squares] = self.fit::<true>(pool, x, products, keep);
            return [squares / 2.0, squares];
        }
        self.fit::<false>(pool, x, products, keep)
    }

    fn fit<const PLAIN: bool>(&mut self, pool: &Pool, x: &Pair, products: Products, keep: bool) -> Totals {
        let Samples { pattern, slopes, spare, .. } = &mut self.data.samples;
        let slopes = if keep { slopes.make(pattern.len()) } else { &mut [] };
        let loss = self.loss;
        let values = &self.data.values[..];
        let weights = &self.data.weights[..];
        pattern.pass(pool, spare, x.as_ref().map(Some), products, slopes, |range, slopes| LossTerm::<PLAIN> {
            loss,
            values: &values[range.clone()],
            weights: weights.get(range).unwrap_or_default(),
            slopes,
        })
    }
}

impl Objective for UnderLoss<'_, SampledData> {
    fn traits(&self) -> Traits {
        self.data.traits(self.loss)
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.pass(pool, x, Pair::default(), false)[0])
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let [value, squares] = self.pass(pool, x, products.map(Some), keep);
        Ok([value, if keep { self.data.samples.exact_squares(squares) } else { squares }])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.data.samples.product(pool, side, block, out)
    }

    fn terms(&self) -> Option<&dyn Terms> {
        Some(self)
    }
}

impl Terms for UnderLoss<'_, SampledData> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.data.samples.entries(visit);
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.data.samples.coverage)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        self.data.samples.data(&self.data.values, &self.data.weights, visit);
    }

    fn summands(&self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        self.data.samples.summands(every, visit, &self.data.weights, |sample, position| {
            Some(self.loss.curvature(x.entry(position), self.data.values[sample]))
        });
    }

    fn summand_count(&self, every: usize) -> usize {
        self.data.samples.count_in(every)
    }
}
