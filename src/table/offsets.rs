//! The best row and column offsets for given entries of X, by Newton steps and conjugate gradients.

use super::newton::{Convex, Local, Sums, newton};
use crate::linalg::{Pair, Side};
use crate::objective::{Loss, SampledData};
use crate::runtime::Buffer;

/// Conjugate gradients end here at the latest, and the next Newton step goes on from there.
const MAX_PRODUCTS: usize = 500;
/// Where the loss is not quadratic, one Newton step has to cut the decrement to this share only.
const NEWTON_SHARE: f64 = 1e-4;

/// What the column offsets are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Columns {
    Zero,
    /// All are the overall mean.
    Shared,
    /// The ridge draws them to their mean.
    Shrunk,
    Free,
}

/// Which offsets are fitted. The ridge draws those of the rows to zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct OffsetKinds {
    pub rows: bool,
    pub columns: Columns,
}

impl OffsetKinds {
    pub fn shrinks(self, side: Side) -> bool {
        Pair::new(self.rows, self.columns == Columns::Shrunk)[side]
    }

    pub fn has_ridge(self) -> bool {
        Side::BOTH.into_iter().any(|side| self.shrinks(side))
    }
}

/// A number for each row and each column.
pub type ByLine = Pair<Buffer<f64>>;

fn dot(a: &ByLine, b: &ByLine) -> f64 {
    let of = |side| a[side].iter().zip(&*b[side]).map(|(a, b): (&f64, &f64)| a * b).sum::<f64>();
    of(Side::Left) + of(Side::Right)
}

/// Replaces each x of `to` with `change(x, y)`, for the y of `from`.
fn update(to: &mut ByLine, from: &ByLine, change: impl Fn(f64, f64) -> f64) {
    for side in Side::BOTH {
        let pairs = to[side].iter_mut().zip(&*from[side]);
        pairs.for_each(|(x, &y)| *x = change(*x, y));
    }
}

/// How the offsets are fitted.
#[derive(Clone, Copy)]
pub struct OffsetRule {
    pub loss: Loss,
    pub ridge: f64,
    /// The gradient is brought to this share of the slopes.
    pub accuracy: f64,
}

#[derive(Clone)]
pub struct OffsetFit {
    pub kinds: OffsetKinds,
    pub offsets: ByLine,
    /// X at each sample.
    pub entries: Buffer<f64>,
    /// The second derivatives of the loss, summed over each line.
    pub diagonal: ByLine,
    /// At each sample. Empty for the squared loss, whose are the weights.
    curvatures: Buffer<f64>,
    previous: ByLine,
    /// The gradient, and then the residual of conjugate gradients; and their three other vectors.
    residual: ByLine,
    scaled: ByLine,
    direction: ByLine,
    image: ByLine,
}

impl OffsetFit {
    pub fn new(kinds: OffsetKinds, shape: Pair<usize>, count: usize) -> Self {
        let zeros = || shape.map(Buffer::zeros);
        Self {
            kinds,

            offsets: zeros(),
            entries: Buffer::zeros(count),
            diagonal: zeros(),
            curvatures: Buffer::default(),
            previous: zeros(),
            residual: zeros(),
            scaled: zeros(),
            direction: zeros(),
            image: zeros(),
        }
    }

    /// Minimises from the present offsets, and leaves the slopes there in `data`. `rounding` is the
    /// sum of squared slopes that rounding in the data accounts for.
    pub fn solve(&mut self, data: &mut SampledData, rule: OffsetRule, rounding: f64) -> Sums {
        newton(&mut Bound { fit: self, data, rule, rounding }).0.sums
    }

    /// What the ridge draws the offsets on `side` to.
    pub fn centre(side: Side, offsets: &[f64]) -> f64 {
        match side {
            Side::Left => 0.0,
            Side::Right => offsets.iter().sum::<f64>() / offsets.len() as f64,
        }
    }

    /// Adds the ridge's gradient at `offsets` to `out`, and returns its value.
    fn add_ridge(kinds: OffsetKinds, ridge: f64, offsets: &ByLine, out: &mut ByLine) -> f64 {
        let mut squares = 0.0;
        for side in Side::BOTH.into_iter().filter(|&side| kinds.shrinks(side)) {
            let centre = Self::centre(side, &offsets[side]);
            for (out, offset) in out[side].iter_mut().zip(&*offsets[side]) {
                *out += ridge * (offset - centre);
                squares += (offset - centre).powi(2);
            }
        }
        0.5 * ridge * squares
    }

    /// Divides the residual by the diagonal, among the offsets that are fitted. Returns the
    /// inner product of the two.
    fn precondition(&mut self, ridge: f64) -> f64 {
        let ratio = |pull: f64, curvature: f64| {
            if curvature > 0.0 { pull / curvature } else { 0.0 }
        };
        for side in Side::BOTH {
            let out = &mut self.scaled[side];
            let pulls = &self.residual[side];
            let curvatures = &self.diagonal[side];
            let ridge = if self.kinds.shrinks(side) { ridge } else { 0.0 };
            match (side, self.kinds.rows, self.kinds.columns) {
                (Side::Left, false, _) | (Side::Right, _, Columns::Zero) => {}
                (Side::Right, _, Columns::Shared) => out.fill(ratio(pulls.iter().sum(), curvatures.iter().sum())),
                _ => {
                    for ((out, &pull), curvature) in out.iter_mut().zip(&**pulls).zip(&**curvatures) {
                        *out = ratio(pull, curvature + ridge);
                    }
                }
            }
        }
        dot(&self.scaled, &self.residual)
    }
}

/// A fit together with its data.
struct Bound<'a> {
    fit: &'a mut OffsetFit,
    data: &'a mut SampledData,
    rule: OffsetRule,
    rounding: f64,
}

/// Both sides' numbers as zeroed slices, with those on `side` first.
fn cleared(numbers: &mut ByLine, side: Side) -> (&mut [f64], &mut [f64]) {
    Side::BOTH.into_iter().for_each(|side| numbers[side].fill(0.0));
    numbers.as_mut().map(|numbers| &mut numbers[..]).starting_at(side)
}

impl Bound<'_> {
    /// One pass for the slopes and the curvatures, and their sums over each line.
    #[inline(always)]
    fn sum_terms(&mut self, loss: Loss, damping: f64) -> Sums {
        let fit = &mut *self.fit;
        let count = self.data.values.len();
        let pattern = &self.data.samples.pattern;
        let side = self.data.samples.pattern.line_side();
        let values = &self.data.values[..];
        let weights = &self.data.weights[..];
        let slopes = self.data.samples.slopes.make(count);
        let entries = &fit.entries[..];
        let curvatures = fit.curvatures.make(if loss == Loss::Squared { 0 } else { count });
        let (own, across) = fit.offsets.as_ref().map(|o| &o[..]).starting_at(side);
        let pulls = cleared(&mut fit.residual, side);
        let diagonal = cleared(&mut fit.diagonal, side);
        let mut sums = Sums::default();
        for (line, samples, indices) in pattern.runs() {
            let offset = own[line];
            let mut pull = 0.0;
            let mut stiffness = 0.0;
            for (sample, &index) in samples.zip(indices) {
                let index = index as usize;
                let entry = entries[sample];
                let shift = offset + across[index];
                let weight = weights.get(sample).copied().unwrap_or(1.0);
                let term = [entry + shift, entry.abs() + shift.abs(), values[sample], weight];
                let (slope, curvature) = sums.add(loss, damping, term);
                slopes[sample] = slope;
                if loss != Loss::Squared {
                    curvatures[sample] = curvature;
                }
                pull += slope;
                stiffness += curvature;
                pulls.1[index] += slope;
                diagonal.1[index] += curvature;
            }
            pulls.0[line] += pull;
            diagonal.0[line] += stiffness;
        }
        sums
    }

    /// The Hessian times the direction.
    fn multiply(&mut self) {
        let fit = &mut *self.fit;
        let pattern = &self.data.samples.pattern;
        let curvatures = if fit.curvatures.is_empty() { &self.data.weights[..] } else { &fit.curvatures[..] };
        for side in Side::BOTH {
            let terms = fit.direction[side].iter().zip(&*fit.diagonal[side]);
            fit.image[side].iter_mut().zip(terms).for_each(|(out, (x, curvature))| *out = x * curvature);
        }
        OffsetFit::add_ridge(fit.kinds, self.rule.ridge, &fit.direction, &mut fit.image);
        if !fit.kinds.rows {
            return;
        }
        let side = pattern.line_side();
        let (own, across) = fit.direction.as_ref().map(|d| &d[..]).starting_at(side);
        let image = fit.image.as_mut().map(|i| &mut i[..]).starting_at(side);
        for (line, samples, indices) in pattern.runs() {
            let step = own[line];
            let mut sum = 0.0;
            for (sample, &index) in samples.zip(indices) {
                let curvature = curvatures.get(sample).copied().unwrap_or(1.0);
                sum += curvature * across[index as usize];
                image.1[index as usize] += curvature * step;
            }
            image.0[line] += sum;
        }
    }
}

impl Convex for Bound<'_> {
    fn expand(&mut self, damping: f64) -> Local {
        let mut sums = match self.rule.loss {
            Loss::Squared => self.sum_terms(Loss::Squared, damping),
            loss => self.sum_terms(loss, damping),
        };
        let fit = &mut *self.fit;
        sums.add_penalty(OffsetFit::add_ridge(fit.kinds, self.rule.ridge, &fit.offsets, &mut fit.residual));
        let mean_curvature = (sums.curvatures / fit.entries.len() as f64).max(f64::MIN_POSITIVE);
        Local {
            sums,
            decrement: fit.precondition(self.rule.ridge),
            // This also ends the fall of an offset that has no minimiser.
            enough: if sums.squares <= self.rounding {
                f64::INFINITY
            } else {
                self.rule.accuracy.powi(2) * sums.squares / mean_curvature
            },
        }
    }

    fn step(&mut self, here: &Local) {
        // What is below the rounding of the gradient cannot be solved for.
        let share = if self.rule.loss == Loss::Squared { f64::EPSILON } else { NEWTON_SHARE };
        let goal = (here.enough / 2.0).max(share * here.decrement);
        let mut left = here.decrement;
        update(&mut self.fit.previous, &self.fit.offsets, |_, y| y);
        update(&mut self.fit.direction, &self.fit.scaled, |_, y| y);
        for _ in 0..MAX_PRODUCTS {
            self.multiply();
            let fit = &mut *self.fit;
            let length = left / dot(&fit.direction, &fit.image);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            update(&mut fit.offsets, &fit.direction, |x, y| x - length * y);
            update(&mut fit.residual, &fit.image, |x, y| x - length * y);
            let before = std::mem::replace(&mut left, fit.precondition(self.rule.ridge));
            if left <= goal {
                break;
            }
            let turn = left / before;
            update(&mut fit.direction, &fit.scaled, |x, y| y + turn * x);
        }
    }

    fn undo(&mut self) {
        std::mem::swap(&mut self.fit.offsets, &mut self.fit.previous);
    }
}
