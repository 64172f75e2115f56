//! Random splits of built-in data into entries to fit and entries to score on.

use super::entries::Entries;
use super::offset_data::OffsetData;
use super::offsets::OffsetRule;
use super::request::Request;
use crate::error::{Error, Halt, error};
use crate::geometry::{Iterate, Point, SearchPath};
use crate::linalg::{Pair, Random, Side, Svd, sketch};
use crate::method::best_step;
use crate::minimise::Stop;
use crate::objective::{Balance, Balanced, Penalty, Problem, Resources, checksum};
use crate::runtime::{Buffer, Context, Pool};

/// Scores of this many entries tell neighbouring penalties apart.
const WANTED: f64 = 2000.0;
/// One fold holds out from this share to that, so that it still resembles the whole.
const LEAST_SHARE: f64 = 0.1;
const MOST_SHARE: f64 = 0.2;
/// No fold leaves a row or column with fewer samples than this.
const LEAST_KEPT: u32 = 1;

/// The accuracy of the offsets that a score rests on.
const SCORE_ACCURACY: f64 = 1e-4;
/// The sketch of the gradient at zero: its columns and its power steps.
const SKETCH_WIDTH: usize = 4;
const SKETCH_STEPS: usize = 2;

/// Counts are even if their standard deviation is at most this share of their mean.
const EVEN_SPREAD: f64 = 0.4;

pub struct Start {
    /// About the largest singular value of the gradient, which is the least weight that leaves X zero.
    pub top: f64,
    /// The second derivative of f along its vectors.
    pub curvature: f64,
    /// The norm of the gradient.
    pub norm: f64,
}

pub struct Fold {
    pub data: OffsetData,
    pub held: Entries,
    pub point: Point,
    pub offset_ridge: f64,
}

impl Fold {
    /// As many folds as it takes to hold out enough entries, each of them once. `index` gives a
    /// line's index in X.
    pub fn split(pool: &Pool, entries: &Entries, index: impl Fn(Side, usize) -> usize, request: &Request) -> Vec<Self> {
        let count = entries.len() as f64;
        let share = (WANTED / count).clamp(LEAST_SHARE, MOST_SHARE);
        let folds = (WANTED / (share * count)).round().clamp(1.0, 1.0 / share);
        // The lot goes by the position in X, so repeats share it and the order does not matter.
        let lots = Buffer::collect((0..entries.len()).map(|at| {
            let position = entries.position(at);
            let [row, column] = Side::BOTH.map(|side| index(side, position[side]) as u64);
            let bits = checksum([!request.method.seed, row, column, 0].into_iter());
            (bits as f64 / u64::MAX as f64 / share) as u8
        }));
        let mut counts = entries.shape.map(Buffer::<u32>::zeros);
        for datum in entries.iter() {
            Side::BOTH.into_iter().for_each(|side| counts[side][datum.position[side]] += 1);
        }
        let fold = |fold: u8| {
            let is_held = held_out(entries, counts.clone(), |at| lots[at] == fold);
            let kept = entries.select(|at| is_held[at] == 0);
            Self {
                data: OffsetData::new(pool, &kept, request.method.max_rank, request.offsets, 0.0),
                held: entries.select(|at| is_held[at] != 0),
                point: Point::new(Svd::zero(entries.shape)),
                offset_ridge: request.offset_ridge.number(),
            }
        };
        (0..folds as u8).map(fold).filter(|fold| fold.held.len() > 0).collect()
    }

    /// Whether the lines have so nearly the same numbers of samples that no balance could matter.
    pub fn is_even(&self) -> bool {
        let is_even = |counts: &Buffer<u32>| {
            let [lines, samples, squares] = [0, 1, 2].map(|power| {
                counts.iter().filter(|&&count| count > 0).map(|&count| f64::from(count).powi(power)).sum::<f64>()
            });
            lines * squares <= (1.0 + EVEN_SPREAD * EVEN_SPREAD) * samples * samples
        };
        is_even(&self.data.counts().left) && is_even(&self.data.counts().right)
    }

    /// What f looks like at X = 0, under this `balance`.
    pub fn at_zero(&mut self, context: &Context, request: &Request, balance: f64, stop: Stop) -> Result<Start, Error> {
        let rule = request.rule(self.offset_ridge, stop);
        let zero = self.point.truncated(0);
        let mut resources = Resources::alone(context);
        let mut random = Random::new(request.method.seed);
        let balance = Balance::new(self.data.counts(), balance);
        let found = self.data.with(rule, |objective| {
            let (mut objective, penalty) = Balanced::new(objective, &balance, Penalty::default(), None)?;
            let problem = &mut Problem::new(&mut objective, penalty, &mut resources)?;
            let overflow =
                || error!(Numerical, "the loss at X = 0 is beyond the range of a double; rescale the problem");
            let at = Iterate::at(problem, zero)?.ok_or_else(overflow)?;

            let top = sketch(context, &mut at.normal(problem)?, &mut random, SKETCH_WIDTH, SKETCH_STEPS)?.truncated(1);
            let step = best_step(problem, &at, &mut SearchPath::still(&at).plus(&top, top.squares()), None)?;
            Ok(Start { top: top.top(), curvature: step.map_or(0.0, |(step, _)| 1.0 / step), norm: at.gradient_norm })
        });
        found.map_err(Halt::into_error)
    }

    /// The sum of the weighted deviances of the held-out entries, and of their weights. With
    /// `offset_ridge` open, it first estimates that anew.
    pub fn score(&mut self, pool: &Pool, request: &Request) -> [f64; 2] {
        let x = self.point.factors();
        let loss = request.loss;
        if request.estimates_ridge() {
            self.offset_ridge = self.data.estimate_ridge(pool, &x, loss, self.offset_ridge);
        }
        let rule = OffsetRule { loss, ridge: self.offset_ridge, accuracy: SCORE_ACCURACY };
        let (offsets, _) = self.data.offsets_at(pool, &x, rule);
        self.held.iter().fold([0.0; 2], |[sum, weight], datum| {
            let at = datum.position;
            let guess = x.entry(at) + offsets.left[at.left] + offsets.right[at.right];
            [sum + datum.weight * loss.deviance(guess, datum.value), weight + datum.weight]
        })
    }
}

/// Marks the `drawn` entries that their row and their column can spare.
fn held_out(entries: &Entries, mut left: Pair<Buffer<u32>>, drawn: impl Fn(usize) -> bool) -> Buffer<u8> {
    let mut marks = Buffer::zeros(entries.len());
    for at in (0..entries.len()).filter(|&at| drawn(at)) {
        let position = entries.position(at);
        if Side::BOTH.iter().all(|&side| left[side][position[side]] > LEAST_KEPT) {
            Side::BOTH.into_iter().for_each(|side| left[side][position[side]] -= 1);
            marks[at] = 1;
        }
    }
    marks
}
