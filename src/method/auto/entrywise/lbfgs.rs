//! L-BFGS directions for a pair of factors, in three passes over memory.
//!
//! Each step is recorded as if it had set out from the minimum along the step before. The steps are
//! then conjugate, as under exact line searches, and that takes no evaluation.
//!
//! The two-loop recursion runs on inner products, so each pass reads the history once. The history
//! is in single precision, in units that make its entries about 1: it only shapes the direction,
//! while the point, the gradient and f stay in double precision.

use std::ops::Range;

use crate::linalg::{Pair, Side, TILE_ROWS, Tall};
use crate::method::auto::steps::backtracking::STRETCH;
use crate::objective::Spread;
use crate::runtime::{Buffer, Pool, each, vectorized};

/// More pairs than this save fewer passes over the samples than their own passes cost.
const MEMORY: usize = 3;
/// A smaller diagonal has no inverse in single precision, and marks a row without samples.
const LEAST_DIAGONAL: f32 = 1e-30;
/// The unit of a gradient that is zero.
const LEAST_UNIT: f64 = 1e-300;

/// A tile of rows is a whole number of these groups, one for each column of a padded row.
type Group<T = f32> = [T; TILE_ROWS];

/// The state that belongs to some rows of one factor.
struct Part {
    side: Side,
    /// Of the factor's storage.
    range: Range<usize>,
    /// For each group of entries, the steps and the changes of the gradient in every slot.
    steps: Buffer<f32>,
    changes: Buffer<f32>,
    gradient: Buffer<f32>,
    /// The diagonal preconditioner.
    scaling: Buffer<f32>,
    /// What the first loop of the recursion leaves, preconditioned.
    middle: Buffer<f32>,
}

/// The size of the penalised gradient.
#[derive(Default)]
pub struct Slope {
    pub column_norms: Pair<Vec<f64>>,
    /// The gradient's inner product with itself preconditioned.
    pub energy: f64,
}

pub struct Lbfgs {
    parts: Vec<Part>,
    columns: usize,
    stride: usize,
    /// The largest curvature in the factors; a gradient's unit over this is a step's unit.
    stiffness: f64,
    /// Set by the first gradient.
    gradient_unit: f64,
    /// The slots in use, oldest first, and the one that holds the latest step.
    order: Vec<usize>,
    latest: usize,
    /// `cross[i][j]` is step i times change j, where i is no newer than j.
    cross: [[f64; MEMORY]; MEMORY],
    steps_dot_gradient: [f64; MEMORY],
    /// The multiple of the preconditioner that the recursion starts from.
    gamma: f64,
    /// The slot of the step before the latest, and the multiple of it that leads from the minimum
    /// along it to its end.
    previous: usize,
    overshoot: f64,
}

fn groups<T>(entries: &[T]) -> &[Group<T>] {
    entries.as_chunks().0
}

fn groups_mut<T>(entries: &mut [T]) -> &mut [Group<T>] {
    entries.as_chunks_mut().0
}

fn slots(entries: &mut [f32]) -> &mut [[Group; MEMORY]] {
    groups_mut(entries).as_chunks_mut().0
}

#[inline(always)]
fn lanes<T: Copy + Default>(lane: impl Fn(usize) -> T) -> Group<T> {
    let mut group = [T::default(); TILE_ROWS];
    for (index, entry) in group.iter_mut().enumerate() {
        *entry = lane(index);
    }
    group
}

#[inline(always)]
fn add_product(sum: &mut Group, a: &Group, b: &Group) {
    *sum = lanes(|l| sum[l] + a[l] * b[l]);
}

fn total(group: &Group) -> f64 {
    group.iter().map(|&x| f64::from(x)).sum()
}

impl Lbfgs {
    pub fn new(x: &Pair, stiffness: f64) -> Self {
        let stride = x.left.stride();
        let mut parts = Vec::new();
        for side in Side::BOTH {
            let len = x[side].data().len();
            let chunk = x[side].chunk_rows() * stride;
            for range in (0..len).step_by(chunk).map(|start| start..len.min(start + chunk)) {
                let vectors = |count: usize| Buffer::zeros(count * range.len());
                parts.push(Part {
                    side,
                    steps: vectors(MEMORY),
                    changes: vectors(MEMORY),
                    gradient: vectors(1),
                    scaling: vectors(1),
                    middle: vectors(1),
                    range,
                });
            }
        }
        Self {
            parts,
            columns: x.columns(),
            stride,
            stiffness,
            gradient_unit: 0.0,
            order: Vec::new(),
            latest: 0,
            cross: [[0.0; MEMORY]; MEMORY],
            steps_dot_gradient: [0.0; MEMORY],
            gamma: 1.0,
            previous: 0,
            overshoot: 0.0,
        }
    }

    /// The pool, or `None` where the factors are too small to be worth its threads.
    fn threads<'a>(&self, pool: &'a Pool) -> Option<&'a Pool> {
        Some(pool).filter(|_| self.parts.len() > 2)
    }

    /// One number for each column, repeated over a tile.
    fn tiled(&self, by_column: &[f64]) -> Vec<f64> {
        let entry = |index| by_column.get(index % self.stride).copied().unwrap_or(0.0);
        (0..TILE_ROWS * self.stride).map(entry).collect()
    }

    /// Adds up each part's sums over tiles, for each column of each factor.
    fn by_column<T: Copy + Into<f64>>(&self, tiles: impl Iterator<Item = Vec<Group<T>>>) -> Pair<Vec<f64>> {
        let mut sums = Pair::from_fn(|_| vec![0.0; self.columns]);
        for (part, tile) in self.parts.iter().zip(tiles) {
            for row in tile.as_flattened().chunks(self.stride) {
                sums[part.side].iter_mut().zip(row).for_each(|(sum, &x)| *sum += x.into());
            }
        }
        sums
    }

    /// Builds the inverse of the expected diagonal of the Hessian: for row i and column j of one
    /// factor, curvature * share_i * (the other's column j, squared and weighted) + penalty_j.
    pub fn precondition(&mut self, pool: &Pool, x: &Pair, spread: &Spread, curvature: f64, penalty: &[f64]) {
        let stride = self.stride;
        let stiffness = self.stiffness;
        let weighted = each(self.threads(pool), &self.parts, |part| {
            let mut sums = vec![[0.0; TILE_ROWS]; stride];
            let rows = x[part.side].data()[part.range.clone()].chunks_exact(stride);
            for (i, row) in (part.range.start / stride..).zip(rows) {
                let share = curvature * spread.share(part.side, i) / stiffness;
                sums.as_flattened_mut().iter_mut().zip(row).for_each(|(sum, x)| *sum += share * x * x);
            }
            sums
        });
        let weighted = self.by_column(weighted.into_iter());
        let single = |numbers: &[f64], scale: f64| numbers.iter().map(|x| (x * scale) as f32).collect::<Vec<_>>();
        let weighted = weighted.map(|sums| single(&sums, 1.0));
        let penalty = single(penalty, 1.0 / stiffness);
        each(self.threads(pool), &mut self.parts, |part| {
            for (i, row) in (part.range.start / stride..).zip(part.scaling.chunks_exact_mut(stride)) {
                let share = spread.share(part.side, i) as f32;
                for (entry, (other, penalty)) in row.iter_mut().zip(weighted[part.side.other()].iter().zip(&penalty)) {
                    let diagonal = share * other + penalty;
                    *entry = if diagonal > LEAST_DIAGONAL { 1.0 / diagonal } else { 0.0 };
                }
            }
        });
    }

    /// Takes in the gradient at the end of the latest step. That step was made under the penalty
    /// `previous`, which is empty if there was none, and the next will be under `penalty`.
    pub fn absorb(&mut self, pool: &Pool, x: &Pair, gradient: &Pair, previous: &[f64], penalty: &[f64]) -> Slope {
        let stepped = !previous.is_empty();
        let latest = self.latest;
        let stride = self.stride;
        if !stepped {
            let largest = |side| {
                let mut total = x[side].clone().scaled_columns(|j| penalty[j]);
                total.add(1.0, &gradient[side]);
                total.largest()
            };
            self.gradient_unit = largest(Side::Left).max(largest(Side::Right)).max(LEAST_UNIT);
        }
        let previous = self.tiled(previous);
        let penalty = self.tiled(penalty);
        let scale = 1.0 / self.gradient_unit;
        let previous = groups(&previous);
        let penalty = groups(&penalty);
        let before = self.previous;
        let overshoot = self.overshoot as f32;
        let sums = each(self.threads(pool), &mut self.parts, |part| {
            let x = groups(&x[part.side].data()[part.range.clone()]);
            let fresh = groups(&gradient[part.side].data()[part.range.clone()]);
            let steps = slots(&mut part.steps);
            let changes = slots(&mut part.changes);
            let held = groups_mut(&mut part.gradient);
            let scaling = groups(&part.scaling);
            let mut columns = vec![[0f32; TILE_ROWS]; stride];
            let dots = vectorized(
                #[inline(always)]
                || {
                    // The steps times the gradient and times the change; then the two energies.
                    let mut dots = [[0f32; TILE_ROWS]; 2 * MEMORY + 2];
                    let mut place = 0;
                    for at in 0..x.len() {
                        let x = x[at];
                        let fresh = fresh[at];
                        let old = held[at];
                        let previous = previous[place];
                        let penalty = penalty[place];
                        let new = lanes(|l| ((fresh[l] + penalty[l] * x[l]) * scale) as f32);
                        let change = lanes(|l| ((fresh[l] + previous[l] * x[l]) * scale) as f32 - old[l]);
                        let old_step = steps[at][before];
                        let old_change = changes[at][before];
                        let change = lanes(|l| change[l] + overshoot * old_change[l]);
                        steps[at][latest] = lanes(|l| steps[at][latest][l] + overshoot * old_step[l]);
                        held[at] = new;
                        changes[at][latest] = change;
                        for slot in 0..MEMORY {
                            add_product(&mut dots[slot], &steps[at][slot], &new);
                            add_product(&mut dots[MEMORY + slot], &steps[at][slot], &change);
                        }
                        let scaling = scaling[at];
                        add_product(&mut dots[2 * MEMORY], &lanes(|l| scaling[l] * new[l]), &new);
                        add_product(&mut dots[2 * MEMORY + 1], &lanes(|l| scaling[l] * change[l]), &change);
                        add_product(&mut columns[place], &new, &new);
                        place = if place + 1 == stride { 0 } else { place + 1 };
                    }
                    dots
                },
            );
            (dots.each_ref().map(total), columns)
        });
        let dot = |index: usize| sums.iter().map(|part| part.0[index]).sum::<f64>();
        self.steps_dot_gradient = std::array::from_fn(dot);
        if stepped {
            (0..MEMORY).for_each(|slot| self.cross[slot][latest] = dot(MEMORY + slot));
            let gamma = self.cross[latest][latest] / dot(2 * MEMORY + 1);
            if gamma > 0.0 && gamma.is_finite() {
                self.order.push(latest);
                self.gamma = gamma;
            } else {
                self.gamma *= STRETCH;
            }
        }
        let unit = self.gradient_unit;
        let energy = dot(2 * MEMORY) * unit * (unit / self.stiffness);
        let squares = self.by_column(sums.into_iter().map(|part| part.1));
        let column_norms = squares.map(|squares| squares.iter().map(|x| x.sqrt() * unit).collect());
        Slope { column_norms, energy }
    }

    /// Writes `x` plus the quasi-Newton step to `trial`. Returns the objective's slope along the
    /// step, and the squared norms of the trial's columns.
    pub fn propose(&mut self, pool: &Pool, x: &Pair, trial: &mut Pair) -> (f64, Pair<Vec<f64>>) {
        let mut alpha = [0.0; MEMORY];
        for (age, &i) in self.order.iter().enumerate().rev() {
            let newer: f64 = self.order[age + 1..].iter().map(|&j| alpha[j] * self.cross[i][j]).sum();
            alpha[i] = (self.steps_dot_gradient[i] - newer) / self.cross[i][i];
        }
        let dots = self.first_loop(pool, alpha.map(|x| x as f32));
        let mut weights = [0.0; MEMORY];
        for (age, &i) in self.order.iter().enumerate() {
            let older: f64 = self.order[..age].iter().map(|&j| weights[j] * self.cross[j][i]).sum();
            weights[i] = alpha[i] - (self.gamma * dots[i] + older) / self.cross[i][i];
        }
        let along_steps: f64 = self.order.iter().map(|&i| weights[i] * self.steps_dot_gradient[i]).sum();
        let slope = -(self.gamma * dots[MEMORY] + along_steps) * self.gradient_unit * self.step_unit();
        self.previous = self.order.last().copied().unwrap_or(0);
        self.overshoot = self.order.last().map_or(0.0, |&slot| alpha[slot]);
        let free = (0..MEMORY).find(|slot| !self.order.contains(slot));
        self.latest = free.unwrap_or_else(|| self.order.remove(0));
        (slope, self.combine(pool, -self.gamma, weights.map(|x| -x), x, trial))
    }

    /// Multiplies the proposed step by `factor`, and returns the norms as [`Self::propose`] does.
    pub fn shorten(&mut self, pool: &Pool, factor: f64, x: &Pair, trial: &mut Pair) -> Pair<Vec<f64>> {
        self.overshoot = 0.0;
        let weights = std::array::from_fn(|slot| if slot == self.latest { factor } else { 0.0 });
        self.combine(pool, 0.0, weights, x, trial)
    }

    /// The penalised gradient at the end of the proposed step, times that step.
    pub fn slope_at(&self, pool: &Pool, trial: &Pair, gradient: &Pair, penalty: &[f64]) -> f64 {
        let penalty = self.tiled(penalty);
        let latest = self.latest;
        let sums = each(self.threads(pool), &self.parts, |part| {
            let x = groups(&trial[part.side].data()[part.range.clone()]);
            let gradient = groups(&gradient[part.side].data()[part.range.clone()]);
            let steps = groups(&part.steps)[latest..].iter().step_by(MEMORY);
            let mut sum = [0.0; TILE_ROWS];
            for ((x, gradient), (step, penalty)) in
                x.iter().zip(gradient).zip(steps.zip(groups(&penalty).iter().cycle()))
            {
                sum = lanes(|l| sum[l] + (gradient[l] + penalty[l] * x[l]) * f64::from(step[l]));
            }
            sum.iter().sum::<f64>()
        });
        sums.iter().sum::<f64>() * self.step_unit()
    }

    fn step_unit(&self) -> f64 {
        self.gradient_unit / self.stiffness
    }

    /// Sets `middle`, and returns its inner product with each change and last with the gradient.
    fn first_loop(&mut self, pool: &Pool, alpha: [f32; MEMORY]) -> [f64; MEMORY + 1] {
        let sums = each(self.threads(pool), &mut self.parts, |part| {
            let inputs = groups(&part.gradient).iter().zip(groups(&part.scaling));
            let rows = slots(&mut part.changes).iter().zip(groups_mut(&mut part.middle)).zip(inputs);
            let dots = vectorized(
                #[inline(always)]
                || {
                    let mut dots = [[0f32; TILE_ROWS]; MEMORY + 1];
                    for ((changes, middle), (gradient, scaling)) in rows {
                        let mut rest = *gradient;
                        for slot in 0..MEMORY {
                            rest = lanes(|l| rest[l] - alpha[slot] * changes[slot][l]);
                        }
                        let scaled = lanes(|l| rest[l] * scaling[l]);
                        for slot in 0..MEMORY {
                            add_product(&mut dots[slot], &changes[slot], &scaled);
                        }
                        add_product(&mut dots[MEMORY], gradient, &scaled);
                        *middle = scaled;
                    }
                    dots
                },
            );
            dots.each_ref().map(total)
        });
        std::array::from_fn(|index| sums.iter().map(|part| part[index]).sum())
    }

    /// Makes the latest step `of_middle * middle` plus a mix of the steps, and takes it.
    fn combine(
        &mut self,
        pool: &Pool,
        of_middle: f64,
        of_steps: [f64; MEMORY],
        x: &Pair,
        trial: &mut Pair,
    ) -> Pair<Vec<f64>> {
        let of_middle = of_middle as f32;
        let of_steps = of_steps.map(|x| x as f32);
        let unit = self.step_unit();
        let latest = self.latest;
        let stride = self.stride;
        let chunk = x.left.chunk_rows() * stride;
        let outputs = trial.as_mut().map(Tall::data_mut);
        let outputs = outputs.left.chunks_mut(chunk).chain(outputs.right.chunks_mut(chunk));
        let tiles = each(self.threads(pool), self.parts.iter_mut().zip(outputs), |(part, trial)| {
            let x = groups(&x[part.side].data()[part.range.clone()]);
            let state = slots(&mut part.steps).iter_mut().zip(groups(&part.middle));
            let rows = state.zip(x.iter().zip(groups_mut(trial)));
            let mut columns = vec![[0.0; TILE_ROWS]; stride];
            vectorized(
                #[inline(always)]
                || {
                    let mut place = 0;
                    for ((steps, middle), (x, trial)) in rows {
                        let mut step = lanes(|l| of_middle * middle[l]);
                        for slot in 0..MEMORY {
                            step = lanes(|l| step[l] + of_steps[slot] * steps[slot][l]);
                        }
                        let moved = lanes(|l| x[l] + unit * f64::from(step[l]));
                        let sums = columns[place];
                        steps[latest] = step;
                        *trial = moved;
                        columns[place] = lanes(|l| sums[l] + moved[l] * moved[l]);
                        place = if place + 1 == stride { 0 } else { place + 1 };
                    }
                },
            );
            columns
        });
        self.by_column(tiles.into_iter())
    }
}
