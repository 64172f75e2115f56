//! Built-in data as a dense array.

use super::contract::{
    Call, Coverage, Datum, DatumVisitor, Objective, Storage, Summand, Terms, Totals, Traits, UnderLoss,
};
use super::loss::Loss;
use super::panels::{LANES, Panels, expand};
use crate::linalg::{Pair, Products, Side, Tall};
use crate::runtime::{Buffer, Pool, ensure_room, vectorized};

/// Replaces each entry with the slope that `term` gives for it, and sums the terms and the squares.
#[inline(always)]
fn apply(panel: &mut [f64], values: &[f64], weights: &[f64], term: impl Fn(f64, f64) -> (f64, f64)) -> Totals {
    let mut terms = [0.0; LANES];
    let mut squares = [0.0; LANES];
    let mut group = |x: &mut [f64], values: &[f64], weights: &[f64]| {
        for lane in 0..x.len() {
            let (loss, slope) = term(x[lane], values[lane]);
            x[lane] = weights[lane] * slope;
            terms[lane] += weights[lane] * loss;
            squares[lane] += x[lane] * x[lane];
        }
    };
    let (groups, rest) = panel.as_chunks_mut::<LANES>();
    let values = values.as_chunks::<LANES>();
    let weights = weights.as_chunks::<LANES>();
    for (index, (x, values)) in groups.iter_mut().zip(values.0).enumerate() {
        let mut copy = *x;
        group(&mut copy, values, weights.0.get(index).unwrap_or(&[1.0; LANES]));
        *x = copy;
    }
    group(rest, values.1, if weights.1.is_empty() { &[1.0; LANES] } else { weights.1 });
    [terms.iter().sum(), squares.iter().sum()]
}

/// f = the sum of weight * loss(X_ij, value) over all entries.
pub struct DenseData {
    panels: Panels,
    values: Buffer<f64>,
    /// Zero at a missing entry. Empty where all are 1.
    weights: Buffer<f64>,
    gradient: Buffer<f64>,
    coverage: Coverage,
}

impl DenseData {
    /// A NaN in `given_values` marks a missing entry.
    pub fn new(shape: Pair<usize>, given_values: &[f64], given_weights: Option<&[f64]>) -> Self {
        let len = given_values.len();
        let weighted = given_weights.is_some() || given_values.iter().any(|x| x.is_nan());
        ensure_room(len.saturating_mul((2 + usize::from(weighted)) * size_of::<f64>()));
        let mut values = Buffer::zeros(len);
        let mut weights = Buffer::zeros(if weighted { len } else { 0 });
        let mut coverage = Coverage::new(shape);
        let m = shape.left;
        for (j, (from, to)) in given_values.chunks(m).zip(values.chunks_mut(m)).enumerate() {
            let given = given_weights.map(|weights| &weights[j * m..][..m]);
            let kept = weights.get_mut(j * m..(j + 1) * m).unwrap_or_default();
            let by_row = &mut coverage.weights.left[..m];
            let mut total = 0.0;
            let mut present = 0;
            let row_counts = &mut coverage.counts.left[..m];
            for i in 0..m {
                let weight = if from[i].is_nan() { 0.0 } else { given.map_or(1.0, |w| w[i]) };
                to[i] = if weight > 0.0 { from[i] } else { 0.0 };
                if weighted {
                    kept[i] = weight;
                }
                by_row[i] += weight;
                total += weight;
                row_counts[i] += u32::from(weight > 0.0);
                present += u32::from(weight > 0.0);
            }
            coverage.weights.right[j] = total;
            coverage.counts.right[j] = present;
            coverage.positions += f64::from(present);
        }
        Self { panels: Panels::new(shape), values, weights, gradient: Buffer::default(), coverage }
    }

    /// As [`Panels::places`], for the entries that have a weight, and with it.
    fn known(&self, every: usize) -> impl Iterator<Item = (usize, Pair<usize>, f64)> {
        let weights = &self.weights[..];
        let weighted = |(place, position)| (place, position, weights.get(place).copied().unwrap_or(1.0));
        self.panels.places(every).map(weighted).filter(|entry| entry.2 > 0.0)
    }
}

impl UnderLoss<'_, DenseData> {
    fn pass(&mut self, pool: &Pool, x: &Pair, products: Products, keep: bool) -> Totals {
        let loss = self.loss;
        let values = &self.data.values[..];
        let weights = &self.data.weights[..];
        let gradient = if keep { self.data.gradient.make(values.len()) } else { &mut [] };
        self.data.panels.pass(pool, x.as_ref().map(Some), products, gradient, |first, panel| {
            expand(x, first, panel);
            let start = first * x.left.rows();
            let range = start..start + panel.len();
            let values = &values[range.clone()];
            let weights = weights.get(range).unwrap_or_default();
            vectorized(
                #[inline(always)]
                || match loss {
                    Loss::Squared => apply(panel, values, weights, |x, a| Loss::Squared.at(x, a)),
                    Loss::Huber(t) => apply(panel, values, weights, |x, a| Loss::Huber(t).at(x, a)),
                    Loss::Logistic => apply(panel, values, weights, |x, a| Loss::Logistic.at(x, a)),
                    Loss::Poisson => apply(panel, values, weights, |x, a| Loss::Poisson.at(x, a)),
                },
            )
        })
    }
}

impl Objective for UnderLoss<'_, DenseData> {
    fn traits(&self) -> Traits {
        Traits {
            is_complete: self.data.weights.is_empty(),
            ..Traits::new(self.data.panels.shape, Storage::Dense, Some(self.loss))
        }
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.pass(pool, x, Pair::default(), false)[0])
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        Ok(self.pass(pool, x, products.map(Some), keep))
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.data.panels.product(pool, &mut self.data.gradient, side, block, out)
    }

    fn terms(&self) -> Option<&dyn Terms> {
        Some(self)
    }
}

impl Terms for UnderLoss<'_, DenseData> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.data.panels.entries(&self.data.gradient, visit);
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.data.coverage)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        _ = self.data.known(1).try_for_each(|(place, position, weight)| {
            visit(Datum { position, value: self.data.values[place], weight })
        });
    }

    fn summands(&self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        self.data.known(every).for_each(|(place, position, weight)| {
            let curvature = Some(weight * self.loss.curvature(x.entry(position), self.data.values[place]));
            visit(Summand { position, slope: self.data.gradient[place], weight, curvature });
        });
    }

    fn summand_count(&self, every: usize) -> usize {
        self.data.known(every).count()
    }
}
