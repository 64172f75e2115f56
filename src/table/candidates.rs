//! Which nuclear penalty to score next: first a path of falling weights, and then a walk from the
//! best of them along each open part in turn.

use super::request::{OpenNuclear, Tunable};
use crate::objective::Nuclear;

/// Each weight is this share of the one before. A parabola then finds what lies between.
const STEP: f64 = 0.6;
/// While the error falls almost as fast as the weight, noise is far off, and this is the share.
const LONG_STEP: f64 = 0.3;
const ALMOST: f64 = 0.8;
/// The path ends at this share of the weight that leaves X zero,
const LEAST_WEIGHT: f64 = 1e-9;
/// or once the error is this factor above its least,
const TURNED: f64 = 1.01;
/// (or this, where a walk will look at the weight again,)
const TURNED_BEFORE_WALKS: f64 = 1.003;
/// or when so many steps have not lowered it by this share. A walk ends at the first such step.
const PATIENCE: usize = 2;
const GAIN: f64 = 1e-3;
/// The path has this sharpness, near which the best of most data lies.
const SHARPNESS: f64 = 0.1;
/// A walk multiplies it by this, within the next range. Below that there is no knee.
const SHARPNESS_STEP: f64 = 3.0;
const LEAST_SHARPNESS: f64 = 0.03;
const MOST_SHARPNESS: f64 = 20.0;
/// The path has this balance, and a walk adds the next number.
const BALANCE: f64 = 0.5;
const BALANCE_STEP: f64 = 0.25;
/// A walk's share for the weight, whose optimum a knee makes sharp.
const WEIGHT_STEP: f64 = 0.8;
/// Weights whose logarithms differ by less than this need no score of their own.
const SAME_WEIGHT: f64 = 0.1;
/// The most scores that all walks take together.
const WALK_SCORES: usize = 8;

/// A penalty, in terms whose best values hardly depend on each other.
#[derive(Clone, Copy, PartialEq)]
pub struct Candidate {
    /// The weight that would do the same without a knee.
    weight: f64,
    /// What the weight takes from a weak singular value, over the knee.
    sharpness: f64,
    balance: f64,
}

#[derive(Clone, Copy)]
enum Part {
    Sharpness,
    Balance,
    Weight,
}

/// A knee relieves the weak singular values too, and this factor on the weight makes up for that.
fn relief(sharpness: f64) -> f64 {
    (1.0 + 2.0 * sharpness).sqrt()
}

impl Candidate {
    fn parts(self) -> [f64; 3] {
        [self.sharpness, self.balance, self.weight]
    }

    /// The next along `part`, if there is one.
    fn moved(self, part: Part, is_up: bool) -> Option<Self> {
        let mut next = self;
        let sign = if is_up { 1 } else { -1 };
        match part {
            Part::Sharpness => {
                let sharpness = self.sharpness * SHARPNESS_STEP.powi(sign);
                next.sharpness = if sharpness < LEAST_SHARPNESS { 0.0 } else { sharpness };
            }
            Part::Balance => next.balance += BALANCE_STEP * f64::from(sign),
            Part::Weight => next.weight /= WEIGHT_STEP.powi(sign),
        }
        (next != self && next.sharpness <= MOST_SHARPNESS && (0.0..=1.0).contains(&next.balance)).then_some(next)
    }
}

#[derive(Clone, Copy)]
struct Score {
    at: Candidate,
    /// The root of the mean deviance.
    error: f64,
}

pub struct Candidates {
    open: OpenNuclear,
    /// The least weight that leaves X zero, and the curvature of f along the direction that enters there.
    top: f64,
    curvature: f64,
    scores: Vec<Score>,
    /// The parts that are left to walk along, last first.
    walks: Vec<Part>,
    next: Option<Candidate>,
    /// How many more scores the walks may take.
    spare: usize,
    /// Whether the path has ended.
    is_walking: bool,
}

impl Candidates {
    /// The balance that a search starts with.
    pub fn first_balance(open: OpenNuclear) -> f64 {
        open.balance.unwrap_or(BALANCE)
    }

    /// With the weight open, the first is `top`, whose solution is X = 0.
    pub fn new(open: OpenNuclear, top: f64, curvature: f64) -> Self {
        let parts = [(Part::Weight, open.weight), (Part::Balance, open.balance), (Part::Sharpness, open.knee)];
        let mut walks = Vec::from_iter(parts.iter().filter(|part| part.1 == Tunable::Auto).map(|part| part.0));
        // The path alone has the last word on a weight that is open alone.
        walks.retain(|_| open.has_open_shape());
        let sharpness = if open.knee == Tunable::Auto { SHARPNESS } else { 0.0 };
        let top = top / relief(sharpness);
        Self {
            next: Some(Candidate { weight: top, sharpness, balance: Self::first_balance(open) }),
            spare: WALK_SCORES,
            is_walking: open.weight != Tunable::Auto,
            scores: Vec::new(),
            open,
            top,
            curvature,
            walks,
        }
    }

    /// The one to score, or `None` at the end of the search.
    pub fn next(&self) -> Option<Nuclear> {
        self.next.map(|next| self.penalty(next))
    }

    /// Whether the next sets out from the best so far, and not from the latest.
    pub fn is_walking(&self) -> bool {
        self.is_walking
    }

    fn penalty(&self, at: Candidate) -> Nuclear {
        let weight = self.open.weight.unwrap_or(at.weight * relief(at.sharpness));
        let knee = Some(weight / (self.curvature * at.sharpness)).filter(|knee| knee.is_normal());
        Nuclear { weight, knee: self.open.knee.unwrap_or(knee.unwrap_or(f64::INFINITY)), balance: at.balance }
    }

    /// Takes in the error of [`Self::next`]. Returns whether it is the least so far.
    pub fn record(&mut self, error: f64) -> bool {
        self.scores.extend(self.next.map(|at| Score { at, error }));
        self.next = self.along_path().filter(|_| !self.is_walking);
        if self.next.is_none() && !self.is_walking {
            self.is_walking = true;
            // The walks compare shapes, which is fair only at the best weight.
            let best = self.scores[self.best()].at;
            let refined = self.refined();
            self.next = Some(refined)
                .filter(|_| !self.walks.is_empty() && (refined.weight / best.weight).ln().abs() > SAME_WEIGHT);
        } else if self.is_walking {
            self.spare = self.spare.saturating_sub(1);
        }
        if self.spare == 0 {
            self.walks.clear();
        }
        while let (None, Some(&part)) = (self.next, self.walks.last()) {
            self.next = self.along(part);
            if self.next.is_none() {
                self.walks.pop();
            }
        }
        self.best() + 1 == self.scores.len()
    }

    fn best(&self) -> usize {
        let is_better = |a: usize, b: usize| self.scores[a].error < self.scores[b].error;
        (0..self.scores.len()).fold(0, |best, at| if is_better(at, best) { at } else { best })
    }

    pub fn least_error(&self) -> f64 {
        self.scores.get(self.best()).map_or(f64::NAN, |best| best.error)
    }

    pub fn choice(&self) -> Nuclear {
        match self.scores.is_empty() {
            true => self.next().unwrap_or_default(),
            false => self.penalty(self.refined()),
        }
    }

    /// The best so far, with its weight at the minimum of a parabola.
    fn refined(&self) -> Candidate {
        let Score { mut at, error } = self.scores[self.best()];
        if let [Some(above), Some(below)] = [true, false].map(|is_up| self.neighbour(Part::Weight, is_up))
            && below.error.is_finite()
        {
            let [(a, p), (b, q)] = [above, below].map(|s| ((s.at.weight / at.weight).ln(), s.error - error));
            let shift = (p * b * b - q * a * a) / (2.0 * (p * b - q * a));
            at.weight *= if shift.is_finite() { shift.exp() } else { 1.0 };
        }
        at
    }

    /// The nearest score on one side of the best, among those that differ from it in `part` alone.
    fn neighbour(&self, part: Part, is_up: bool) -> Option<Score> {
        let own = self.scores[self.best()].at.parts();
        let part = part as usize;
        let distance = |score: &Score| (score.at.parts()[part] - own[part]) * if is_up { 1.0 } else { -1.0 };
        let is_in_line =
            |score: &Score| (0..own.len()).all(|other| other == part || score.at.parts()[other] == own[other]);
        let beside = self.scores.iter().copied().filter(|score| is_in_line(score) && distance(score) > 0.0);
        beside.min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    fn along_path(&self) -> Option<Candidate> {
        let path = &self.scores;
        let count = self.scores.len();
        let last = path[count - 1];
        let before = path[count.saturating_sub(2)];
        let least = self.least_error();
        let is_level = count > PATIENCE && least >= (1.0 - GAIN) * path[count - 1 - PATIENCE].error;
        let is_steep = last.error < before.error * (last.at.weight / before.at.weight).powf(ALMOST);
        let goes_on =
            last.error <= if self.walks.is_empty() { TURNED } else { TURNED_BEFORE_WALKS } * least && !is_level;
        let weight = last.at.weight * if is_steep { LONG_STEP } else { STEP };
        (goes_on && weight > LEAST_WEIGHT * self.top).then_some(Candidate { weight, ..last.at })
    }

    /// A neighbour of the best that has no score, unless the error is level there.
    fn along(&self, part: Part) -> Option<Candidate> {
        let best = self.scores[self.best()];
        let known = [true, false].map(|is_up| self.neighbour(part, is_up));
        let is_level = known.iter().flatten().any(|score| score.error * (1.0 - GAIN) <= best.error);
        let unknown = [true, false].into_iter().zip(known).filter(|side| side.1.is_none());
        let mut next = unknown.filter_map(|(is_up, _)| best.at.moved(part, is_up));
        next.find(|next| {
            !is_level
                && (self.open.weight != Tunable::Auto || (LEAST_WEIGHT * self.top..self.top).contains(&next.weight))
        })
    }
}
