//! The memory of L-BFGS in compact form.
//!
//! The two-loop recursion runs on inner products, so a step reads the memory twice in all. That is in
//! single precision, with each vector in a unit of its own: it only shapes the direction, while the
//! point, the gradient and f stay in double precision.

use std::ops::Range;

use crate::linalg::{Pair, Side, TILE_ROWS};
use crate::runtime::{Buffer, Pool, each, split_by, vectorized};

/// The most steps that are remembered.
const MOST_PAIRS: usize = 20;
/// Beyond this many, they may add this share to the cost of a call, at so many seconds for each entry.
const USUAL_PAIRS: usize = 10;
const CALL_SHARE: f64 = 0.15;
const ENTRY_SECONDS: f64 = 3e-10;
/// Beyond this many, they have to fit in so many floats.
const LEAST_PAIRS: usize = 5;
const MOST_FLOATS: usize = 1 << 24;
/// The entries in one unit of parallel work. Sums do not depend on the number of threads.
const PART: usize = 1 << 14;
/// The entries that stay in the nearest cache while all slots pass by.
const TILE: usize = 1024;

type BySlot = [f64; MOST_PAIRS];
type Group = [f32; TILE_ROWS];

/// A step or a gradient. The parameters are padded to whole groups.
#[derive(Clone, Copy)]
pub struct Vector<'a> {
    pub factors: &'a Pair,
    pub parameters: &'a [f64],
}

pub struct VectorMut<'a> {
    pub factors: &'a mut Pair,
    pub parameters: &'a mut [f64],
}

#[derive(Clone, Copy)]
enum Block {
    Factor(Side),
    Parameters,
}

impl<'a> Vector<'a> {
    fn block(self, block: Block) -> &'a [f64] {
        match block {
            Block::Factor(side) => self.factors[side].data(),
            Block::Parameters => self.parameters,
        }
    }
}

/// Some entries of one block.
struct Part {
    block: Block,
    range: Range<usize>,
    /// Where they are remembered: for each tile, that tile in every slot.
    stored: Range<usize>,
}

pub struct Memory {
    parts: Vec<Part>,
    /// One allocation each, since the system gets only large ones back when they are freed.
    steps: Buffer<f32>,
    changes: Buffer<f32>,
    sides: &'static [Side],
    capacity: usize,
    /// The slots in use, oldest first. They are always the first so many.
    order: Vec<usize>,
    step_units: BySlot,
    change_units: BySlot,
    /// `cross[i][j]` is step i times change j, where i is no newer than j.
    cross: Box<[BySlot; MOST_PAIRS]>,
    steps_dot_gradient: BySlot,
    /// The coefficients of the first loop.
    shares: BySlot,
}

/// A step, which is `length` times `direction`, and the change in the gradient over it.
pub struct Secant<'a> {
    pub direction: Vector<'a>,
    pub length: f64,
    pub change: Vector<'a>,
    /// The inner product of the two, which is positive.
    pub curvature: f64,
}

#[inline(always)]
fn narrow(to: &mut [f32], from: &[f64], factor: f64) {
    to.iter_mut().zip(from).for_each(|(to, x)| *to = (x * factor) as f32);
}

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f64 {
    // Several sums, so that no addition waits for the one before it.
    const SUMS: usize = 4 * TILE_ROWS;
    let (a_groups, a_rest) = a.as_chunks::<SUMS>();
    let (b_groups, b_rest) = b.as_chunks::<SUMS>();
    let mut sums = [0f32; SUMS];
    for (a, b) in a_groups.iter().zip(b_groups) {
        for lane in 0..SUMS {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let mut total: Group = [0.0; TILE_ROWS];
    for lane in 0..TILE_ROWS {
        total[lane] = (sums[lane] + sums[lane + TILE_ROWS]) + (sums[lane + 2 * TILE_ROWS] + sums[lane + 3 * TILE_ROWS]);
    }
    for (a, b) in a_rest.as_chunks::<TILE_ROWS>().0.iter().zip(b_rest.as_chunks::<TILE_ROWS>().0) {
        for lane in 0..TILE_ROWS {
            total[lane] += a[lane] * b[lane];
        }
    }
    let quarter = |lane: usize| (total[lane] + total[lane + 8]) + (total[lane + 4] + total[lane + 12]);
    f64::from((quarter(0) + quarter(2)) + (quarter(1) + quarter(3)))
}

/// The weights as floats of at most 1, and their unit.
fn in_one_unit(weights: BySlot) -> ([f32; MOST_PAIRS], f64) {
    let unit = weights.iter().fold(f64::MIN_POSITIVE, |unit, weight| unit.max(weight.abs()));
    (weights.map(|weight| (weight / unit) as f32), unit)
}

impl Memory {
    /// How many steps of so many `entries` pay, beside calls of so many `seconds`.
    pub fn capacity(entries: usize, seconds: f64) -> usize {
        let paying = (CALL_SHARE * seconds / (ENTRY_SECONDS * entries as f64)) as usize;
        paying.max(USUAL_PAIRS).min(MOST_FLOATS / (2 * entries)).clamp(LEAST_PAIRS, MOST_PAIRS)
    }

    /// For vectors like `x` on these `sides`.
    pub fn new(x: Vector, sides: &'static [Side], capacity: usize) -> Self {
        let mut parts = Vec::new();
        let mut floats = 0;
        for block in [Block::Parameters].into_iter().chain(sides.iter().copied().map(Block::Factor)) {
            let len = x.block(block).len();
            for start in (0..len).step_by(PART) {
                let range = start..len.min(start + PART);
                let stored = floats..floats + capacity * range.len();
                floats = stored.end;
                parts.push(Part { block, range, stored });
            }
        }
        Self {
            parts,
            steps: Buffer::zeros(floats),
            changes: Buffer::zeros(floats),
            sides,
            capacity,
            order: Vec::new(),
            step_units: BySlot::default(),
            change_units: BySlot::default(),
            cross: Box::default(),
            steps_dot_gradient: BySlot::default(),
            shares: BySlot::default(),
        }
    }

    pub fn clear(&mut self) {
        self.order.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    fn unit_of(&self, vector: Vector) -> f64 {
        let least = vector.parameters.iter().fold(f64::MIN_POSITIVE, |unit, x| unit.max(x.abs()));
        self.sides.iter().fold(least, |unit, &side| unit.max(vector.factors[side].largest()))
    }

    /// The pool, or `None` where the vectors are too short to be worth its threads.
    fn threads<'a>(&self, pool: &'a Pool) -> Option<&'a Pool> {
        Some(pool).filter(|_| self.parts.len() > 2)
    }

    /// Takes in a step if f is convex along it, and the `gradient` at its end.
    pub fn absorb(&mut self, pool: &Pool, secant: Option<Secant>, gradient: Vector) {
        let mut latest = 0;
        let mut step_factor = 0.0;
        if let Some(secant) = &secant {
            latest = if self.order.len() == self.capacity { self.order.remove(0) } else { self.order.len() };
            self.order.push(latest);
            let unit = self.unit_of(secant.direction);
            step_factor = unit.recip();
            self.step_units[latest] = secant.length * unit;
            self.change_units[latest] = self.unit_of(secant.change);
        }
        let unit = self.unit_of(gradient);
        let change_factor = self.change_units[latest].recip();
        let capacity = self.capacity;
        let used = self.order.len();
        let threads = self.threads(pool);
        let lengths = || self.parts.iter().map(|part| part.stored.len());
        let stored = split_by(&mut self.steps, lengths()).zip(split_by(&mut self.changes, lengths()));
        let sums = each(threads, self.parts.iter().zip(stored), |(part, (steps, changes))| {
            let mut sums = [BySlot::default(); 2];
            let mut narrowed = [0f32; TILE];
            let tiles = steps.chunks_mut(capacity * TILE).zip(changes.chunks_mut(capacity * TILE));
            vectorized(
                #[inline(always)]
                || {
                    for (start, (steps, changes)) in part.range.clone().step_by(TILE).zip(tiles) {
                        let len = steps.len() / capacity;
                        let change = &mut changes[latest * len..][..len];
                        if let Some(secant) = &secant {
                            narrow(
                                &mut steps[latest * len..][..len],
                                &secant.direction.block(part.block)[start..],
                                step_factor,
                            );
                            narrow(change, &secant.change.block(part.block)[start..], change_factor);
                        }
                        narrow(&mut narrowed[..len], &gradient.block(part.block)[start..], unit.recip());
                        for (slot, step) in steps.chunks_exact(len).take(used).enumerate() {
                            sums[0][slot] += dot(step, &narrowed[..len]);
                            sums[1][slot] += dot(step, change);
                        }
                    }
                },
            );
            sums
        });
        for slot in 0..used {
            let total = |which: usize| self.step_units[slot] * sums.iter().map(|part| part[which][slot]).sum::<f64>();
            self.steps_dot_gradient[slot] = unit * total(0);
            if let Some(secant) = &secant {
                self.cross[slot][latest] =
                    if slot == latest { secant.curvature } else { self.change_units[latest] * total(1) };
            }
        }
    }

    /// Writes what the first loop leaves of the latest `gradient`.
    pub fn first_loop(&mut self, pool: &Pool, gradient: Vector, rest: VectorMut) {
        self.shares = BySlot::default();
        for (age, &i) in self.order.iter().enumerate().rev() {
            let newer: f64 = self.order[age + 1..].iter().map(|&j| self.shares[j] * self.cross[i][j]).sum();
            self.shares[i] = (self.steps_dot_gradient[i] - newer) / self.cross[i][i];
        }
        let weights = std::array::from_fn(|slot| -self.shares[slot] * self.change_units[slot]);
        self.combine(pool, &self.changes, weights, 1.0, gradient, rest);
    }

    /// Writes the quasi-Newton step, given that the first guess takes that rest to `scale` times `solved`.
    pub fn second_loop(&self, pool: &Pool, scale: f64, solved: Vector, direction: VectorMut) {
        let unit = self.unit_of(solved);
        let sums = each(self.threads(pool), &self.parts, |part| {
            let mut sums = BySlot::default();
            let mut narrowed = [0f32; TILE];
            let tiles = solved.block(part.block)[part.range.clone()]
                .chunks(TILE)
                .zip(self.changes[part.stored.clone()].chunks(self.capacity * TILE));
            vectorized(
                #[inline(always)]
                || {
                    for (tile, changes) in tiles {
                        narrow(&mut narrowed, tile, unit.recip());
                        for (slot, change) in changes.chunks_exact(tile.len()).take(self.order.len()).enumerate() {
                            sums[slot] += dot(change, &narrowed[..tile.len()]);
                        }
                    }
                },
            );
            sums
        });
        let mut weights = BySlot::default();
        for (age, &i) in self.order.iter().enumerate() {
            let own = self.change_units[i] * (scale * unit) * sums.iter().map(|part| part[i]).sum::<f64>();
            let older: f64 = self.order[..age].iter().map(|&j| weights[j] * self.cross[j][i]).sum();
            weights[i] = self.shares[i] - (own + older) / self.cross[i][i];
        }
        let weights = std::array::from_fn(|slot| -weights[slot] * self.step_units[slot]);
        self.combine(pool, &self.steps, weights, -scale, solved, direction);
    }

    /// `out = factor * base` plus the slots of `history`, each times its weight.
    fn combine(&self, pool: &Pool, history: &[f32], weights: BySlot, factor: f64, base: Vector, out: VectorMut) {
        let (weights, unit) = in_one_unit(weights);
        let blocks = [out.parameters, out.factors.left.data_mut(), out.factors.right.data_mut()];
        let outputs = blocks.into_iter().flat_map(|block| block.chunks_mut(PART));
        each(self.threads(pool), self.parts.iter().zip(outputs), |(part, out)| {
            let base = base.block(part.block)[part.range.clone()].chunks(TILE);
            let tiles = out.chunks_mut(TILE).zip(base).zip(history[part.stored.clone()].chunks(self.capacity * TILE));
            vectorized(
                #[inline(always)]
                || {
                    for ((out, base), slots) in tiles {
                        let mut sum = [0f32; TILE];
                        for (slot, weight) in slots.chunks_exact(out.len()).zip(&weights[..self.order.len()]) {
                            sum.iter_mut().zip(slot).for_each(|(sum, x)| *sum += weight * x);
                        }
                        for ((out, base), sum) in out.iter_mut().zip(base).zip(&sum) {
                            *out = factor * base + unit * f64::from(*sum);
                        }
                    }
                },
            );
        });
    }
}
