//! Objectives that depend on every entry of X: built-in data, and a caller's function.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::contract::{
    Call, Coverage, Datum, DatumVisitor, EntryFunction, Objective, Summand, Totals, UNWRITTEN,
    not_finite, refused,
};
use super::loss::Loss;
use crate::linalg::{Pair, Products, Side, Spare, Tall, multiply};
use crate::runtime::{Buffer, Pool, ensure_room, even_ranges, split_by, vectorized};

/// Entries that pay for one more thread.
const TASK_ENTRIES: usize = 1 << 15;
/// Entries in a panel of whole columns, which stays in cache from one product to the next.
const PANEL_ENTRIES: usize = 1 << 15;
const MIN_PANEL_COLUMNS: usize = 24;

/// Walks through an m-by-n column-major matrix by panels, on several threads.
struct Panels {
    shape: Pair<usize>,
    spare: Spare,
    scratch: Spare,
}

impl Panels {
    fn new(shape: Pair<usize>) -> Self {
        Self {
            shape,
            spare: Spare::default(),
            scratch: Spare::default(),
        }
    }

    /// Calls `fill` with the first column and the entries of each panel of `matrix`, or of a
    /// scratch panel if that is empty. Then multiplies the panel into `factors`.
    fn pass(
        &mut self,
        pool: &Pool,
        factors: Pair<Option<&Tall>>,
        products: Products,
        matrix: &mut [f64],
        fill: impl Fn(usize, &mut [f64]) -> Totals + Sync,
    ) -> Totals {
        let (m, n) = (self.shape.left, self.shape.right);
        let width = (PANEL_ENTRIES / m).max(MIN_PANEL_COLUMNS).min(n);
        let count = pool.tasks((m * n / TASK_ENTRIES).min(n / width));
        let (rank, stride) = factors
            .left
            .or(factors.right)
            .map_or((0, 1), |f| (f.columns(), f.stride()));
        let products = products.map(|product| product.map_or(&mut [][..], Tall::data_mut));

        let ranges = even_ranges(n, count);
        let scratch = self
            .scratch
            .prepare(count, if matrix.is_empty() { m * width } else { 0 });
        let stored = split_by(matrix, ranges.clone().map(|range| range.len() * m));
        let rights = split_by(
            products.right,
            ranges.clone().map(|range| range.len() * stride),
        );
        let copies = self.spare.prepare(count - 1, products.left.len());
        let lefts = std::iter::once(&mut *products.left).chain(copies);
        let tasks = ranges.zip(stored.zip(scratch)).zip(lefts.zip(rights));
        let totals = pool.map(tasks, |((range, (stored, scratch)), (left, right))| {
            left.fill(0.0);
            right.fill(0.0);
            let mut totals = [0.0; 2];
            for first in range.clone().step_by(width) {
                let (offset, len) = (first - range.start, width.min(range.end - first));
                let entries = stored.get_mut(offset * m..(offset + len) * m);
                let entries = entries.unwrap_or_else(|| &mut scratch[..len * m]);
                let sums = fill(first, entries);
                totals = [totals[0] + sums[0], totals[1] + sums[1]];
                let panel = MatRef::from_column_major_slice(entries, m, len);
                if let (false, Some(factor)) = (left.is_empty(), factors.right) {
                    let out = Tall::view_of(&mut left[..m * stride], rank);
                    multiply(out, panel, factor.view().subrows(first, len), 1.0);
                }
                if let (false, Some(factor)) = (right.is_empty(), factors.left) {
                    let out = Tall::view_of(&mut right[offset * stride..][..len * stride], rank);
                    multiply(out, panel.transpose(), factor.view(), 1.0);
                }
            }
            totals
        });
        self.spare.add_to(pool, count - 1, products.left);
        [0, 1].map(|which| totals.iter().fold(0.0, |sum, part| sum + part[which]))
    }

    fn product(
        &mut self,
        pool: &Pool,
        matrix: &mut [f64],
        side: Side,
        block: &Tall,
        out: &mut Tall,
    ) -> Call<()> {
        let factors = Pair::with(side, None, Some(block));
        let products = Pair::with(side, Some(out), None);
        self.pass(pool, factors, products, matrix, |_, _| [0.0; 2]);
        Ok(())
    }

    /// The place and the position of each entry in every so many lines of the longer side.
    fn places(&self, every: usize) -> impl Iterator<Item = (usize, Pair<usize>)> {
        let (shape, steps) = (self.shape, Pair::with(self.shape.shorter(), 1, every));
        (0..shape.right).step_by(steps.right).flat_map(move |j| {
            (0..shape.left)
                .step_by(steps.left)
                .map(move |i| (i + j * shape.left, Pair::with(Side::Left, i, j)))
        })
    }

    fn entries(&self, matrix: &[f64], visit: &mut dyn FnMut(Pair<usize>, f64)) {
        for (j, column) in matrix.chunks(self.shape.left).enumerate() {
            for (i, &entry) in column.iter().enumerate() {
                visit(Pair::with(Side::Left, i, j), entry);
            }
        }
    }
}

/// Writes the columns of `left * right'` from `first` on.
fn expand(x: &Pair, first: usize, panel: &mut [f64]) {
    let (m, len) = (x.left.rows(), panel.len() / x.left.rows());
    let out = MatMut::from_column_major_slice_mut(panel, m, len);
    let right = x.right.view().subrows(first, len);
    matmul(
        out,
        Accum::Replace,
        x.left.view(),
        right.transpose(),
        1.0,
        Par::Seq,
    );
}

/// Partial sums in separate lanes, which lets the compiler use vectors.
const LANES: usize = 16;

/// Replaces each entry with the slope that `term` gives for it, and sums the terms and the squares.
#[inline(always)]
fn apply(
    panel: &mut [f64],
    values: &[f64],
    weights: &[f64],
    term: impl Fn(f64, f64) -> (f64, f64),
) -> Totals {
    let (mut terms, mut squares) = ([0.0; LANES], [0.0; LANES]);
    let mut group = |x: &mut [f64], values: &[f64], weights: &[f64]| {
        for lane in 0..x.len() {
            let (loss, slope) = term(x[lane], values[lane]);
            x[lane] = weights[lane] * slope;
            terms[lane] += weights[lane] * loss;
            squares[lane] += x[lane] * x[lane];
        }
    };
    let (groups, rest) = panel.as_chunks_mut::<LANES>();
    let (values, weights) = (values.as_chunks::<LANES>(), weights.as_chunks::<LANES>());
    for (index, (x, values)) in groups.iter_mut().zip(values.0).enumerate() {
        let mut copy = *x;
        group(
            &mut copy,
            values,
            weights.0.get(index).unwrap_or(&[1.0; LANES]),
        );
        *x = copy;
    }
    group(
        rest,
        values.1,
        if weights.1.is_empty() {
            &[1.0; LANES]
        } else {
            weights.1
        },
    );
    [terms.iter().sum(), squares.iter().sum()]
}

#[inline(always)]
fn sum_of_squares(entries: &[f64]) -> f64 {
    let (groups, rest) = entries.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for group in groups {
        (0..LANES).for_each(|lane| sums[lane] += group[lane] * group[lane]);
    }
    sums.iter().sum::<f64>() + rest.iter().map(|x| x * x).sum::<f64>()
}

/// f = the sum of weight * loss(X_ij, value) over all entries.
pub struct DenseData {
    panels: Panels,
    values: Buffer<f64>,
    /// Zero at a missing entry. Empty where all are 1.
    weights: Buffer<f64>,
    gradient: Buffer<f64>,
    coverage: Coverage,
    loss: Loss,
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
            let (by_row, mut total, mut present) = (&mut coverage.weights.left[..m], 0.0, 0);
            let row_counts = &mut coverage.counts.left[..m];
            for i in 0..m {
                let weight = if from[i].is_nan() {
                    0.0
                } else {
                    given.map_or(1.0, |w| w[i])
                };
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
        Self {
            panels: Panels::new(shape),
            values,
            weights,
            gradient: Buffer::default(),
            coverage,
            loss: Loss::Squared,
        }
    }

    /// As [`Panels::places`], for the entries that have a weight, and with it.
    fn known(&self, every: usize) -> impl Iterator<Item = (usize, Pair<usize>, f64)> {
        let weights = &self.weights[..];
        let weighted =
            |(place, position)| (place, position, weights.get(place).copied().unwrap_or(1.0));
        self.panels
            .places(every)
            .map(weighted)
            .filter(|entry| entry.2 > 0.0)
    }

    fn pass(&mut self, pool: &Pool, x: &Pair, products: Products, keep: bool) -> Totals {
        let (loss, values, weights) = (self.loss, &self.values[..], &self.weights[..]);
        let gradient = if keep {
            self.gradient.make(values.len())
        } else {
            &mut []
        };
        self.panels.pass(
            pool,
            x.as_ref().map(Some),
            products,
            gradient,
            |first, panel| {
                expand(x, first, panel);
                let start = first * x.left.rows();
                let range = start..start + panel.len();
                let (values, weights) = (
                    &values[range.clone()],
                    weights.get(range).unwrap_or_default(),
                );
                vectorized(
                    #[inline(always)]
                    || match loss {
                        Loss::Squared => {
                            apply(panel, values, weights, |x, a| Loss::Squared.at(x, a))
                        }
                        Loss::Huber(t) => {
                            apply(panel, values, weights, |x, a| Loss::Huber(t).at(x, a))
                        }
                        Loss::Logistic => {
                            apply(panel, values, weights, |x, a| Loss::Logistic.at(x, a))
                        }
                        Loss::Poisson => {
                            apply(panel, values, weights, |x, a| Loss::Poisson.at(x, a))
                        }
                    },
                )
            },
        )
    }
}

impl Objective for DenseData {
    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.pass(pool, x, Pair::default(), false)[0])
    }

    fn gradient(
        &mut self,
        pool: &Pool,
        x: &Pair,
        products: Pair<&mut Tall>,
        keep: bool,
    ) -> Call<Totals> {
        Ok(self.pass(pool, x, products.map(Some), keep))
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.panels
            .product(pool, &mut self.gradient, side, block, out)
    }

    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.panels.entries(&self.gradient, visit);
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.coverage)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        _ = self.known(1).try_for_each(|(place, position, weight)| {
            visit(Datum {
                position,
                value: self.values[place],
                weight,
            })
        });
    }

    fn summands(&self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        self.known(every).for_each(|(place, position, weight)| {
            let curvature =
                Some(weight * self.loss.curvature(x.entry(position), self.values[place]));
            visit(Summand {
                position,
                slope: self.gradient[place],
                weight,
                curvature,
            });
        });
    }

    fn summand_count(&self, every: usize) -> Option<usize> {
        Some(self.known(every).count())
    }

    fn is_quadratic(&self) -> bool {
        self.loss == Loss::Squared
    }

    fn set_loss(&mut self, loss: Loss) {
        self.loss = loss;
    }
}

/// A caller's function of the whole of X.
pub struct DenseCallback<'a> {
    panels: Panels,
    x: Buffer<f64>,
    gradient: Buffer<f64>,
    function: Box<dyn EntryFunction + 'a>,
}

impl<'a> DenseCallback<'a> {
    pub fn new(shape: Pair<usize>, function: Box<dyn EntryFunction + 'a>) -> Self {
        let len = shape.left.saturating_mul(shape.right);
        ensure_room(len.saturating_mul(2 * size_of::<f64>()));
        Self {
            panels: Panels::new(shape),
            x: Buffer::zeros(len),
            gradient: Buffer::zeros(len),
            function,
        }
    }
}

impl Objective for DenseCallback<'_> {
    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.panels.pass(
            pool,
            Pair::default(),
            Pair::default(),
            &mut self.x,
            |first, panel| {
                expand(x, first, panel);
                [0.0; 2]
            },
        );
        self.function.value(&self.x).map_err(refused("value"))
    }

    fn gradient(
        &mut self,
        pool: &Pool,
        x: &Pair,
        products: Pair<&mut Tall>,
        _: bool,
    ) -> Call<Totals> {
        pool.map(self.gradient.chunks_mut(4 * TASK_ENTRIES), |chunk| {
            chunk.fill(UNWRITTEN)
        });
        let call = self.function.gradient(&self.x, &mut self.gradient);
        call.map_err(refused("gradient"))?;
        let (factors, products) = (x.as_ref().map(Some), products.map(Some));
        let [_, squares] =
            self.panels
                .pass(pool, factors, products, &mut self.gradient, |_, panel| {
                    [
                        0.0,
                        vectorized(
                            #[inline(always)]
                            || sum_of_squares(panel),
                        ),
                    ]
                });
        if !squares.is_finite() {
            return Err(not_finite("gradient", self.gradient.iter().copied()));
        }
        Ok([0.0, squares])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.panels
            .product(pool, &mut self.gradient, side, block, out)
    }

    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.panels.entries(&self.gradient, visit);
    }

    fn summands(&self, _: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        let summand = |(place, position)| Summand {
            position,
            slope: self.gradient[place],
            weight: 1.0,
            curvature: None,
        };
        self.panels.places(every).map(summand).for_each(visit);
    }
}
