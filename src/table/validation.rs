//! The choice `auto` of the nuclear penalty: rough, warm-started solves on folds, each scored on
//! held-out entries.

use super::candidates::Candidates;

use super::folds::Fold;
use super::request::{OpenNuclear, Penalties, Request, Subject, Tunable};
use super::thinning::Thinned;
use crate::error::{Error, counted, ensure};
use crate::geometry::Point;
use crate::linalg::{Side, norm};
use crate::minimise::{Budget, Ending, Log, Paused, Stop, is_finished};
use crate::objective::{Active, Axis, Nuclear, Objective, Penalty};

/// A solve on a fold ends when stationarity is this share of the penalty's gradient at its start.
/// Shapes differ less than weights do, and take the second.
const ACCURACY: [f64; 2] = [0.12, 0.06];
/// So does the final solve at this share, beyond so many samples times the rank.
const FINAL_ACCURACY: f64 = 0.03;
const CHEAP_WORK: usize = 1_000_000;

pub struct Search {
    pub active: Active,
    thinned: Thinned,
    has_open_shape: bool,
    folds: Vec<Fold>,
    samples: usize,
    /// A fold's noise grows with the root of its samples, and this carries its weight over to all.
    to_whole: f64,
    /// The norm of a fold's gradient at zero.
    gradient_scale: f64,
    candidates: Candidates,
    /// The scores of the folds that are done with the next penalty.
    done: Vec<[f64; 2]>,
    /// Each fold's point at the best penalty.
    best_points: Vec<Point>,
}

/// The norm of the penalty's gradient at `point`, or at a first weak direction.
fn pull(nuclear: Nuclear, point: &Point) -> f64 {
    let slopes = point.sigma.iter().map(|&sigma| Penalty::new(0.0, nuclear).slope(sigma));
    norm(slopes.chain((point.rank() == 0).then_some(nuclear.weight)))
}

impl Search {
    /// Splits the data into folds, and scores X = 0.
    pub fn new(
        objective: &dyn Objective,
        active: &Active,
        request: &Request,
        budget: &mut Budget,
    ) -> Result<Self, Error> {
        let context = budget.resources.context;
        let log = &mut budget.meter.log;
        let (thinned, entries) = Thinned::of(objective, active, request);
        let index = |side: Side, place| active[side].index(thinned.lines[side].index(place));
        let mut folds = Fold::split(&context.pool, &entries, index, request);
        ensure!(
            !folds.is_empty(),
            InvalidSetup,
            "option {0} is auto, but none of the {1} could be held out without emptying a row or column; give {0} a number",
            request.nuclear.open_option().unwrap_or_default(),
            counted(entries.len(), "sample")
        );
        let at_zero = folds.iter_mut().map(|fold| fold.score(&context.pool, request)).collect();
        let held = folds.iter().map(|fold| fold.held.len()).sum::<usize>();
        let count = folds.len();
        let to_whole = thinned.weight_factor * (1.0 - held as f64 / (count * entries.len()) as f64).powf(-0.5);
        let mut open = OpenNuclear {
            weight: request.nuclear.weight.map(|weight| weight / to_whole),
            knee: request.nuclear.knee.map(|knee| knee / thinned.knee_factor),
            ..request.nuclear
        };
        if open.balance == Tunable::Auto && folds[0].is_even() {
            open.balance = Tunable::Fixed(0.0);
        }
        let start = folds[0].at_zero(context, request, Candidates::first_balance(open), Stop::rough(ACCURACY[0]))?;
        let mut search = Self {
            active: active.clone(),
            thinned,
            has_open_shape: open.has_open_shape(),
            to_whole,
            gradient_scale: start.norm,
            samples: entries.len(),
            candidates: Candidates::new(open, start.top, start.curvature),
            done: Vec::new(),
            best_points: folds.iter().map(|fold| fold.point.clone()).collect(),
            folds,
        };
        log.line(|| format!("choosing nuclear by {held} held-out entries; folds: {count}"));
        log.line(|| {
            let shape = if open.has_open_shape() { "        knee  balance" } else { "" };
            format!("{:>13} {:>5} {:>15}{shape}", "nuclear", "rank", "held-out error")
        });
        if let Some(top) = search.candidates.next().filter(|_| open.weight == Tunable::Auto) {
            search.done = at_zero;
            search.record(top, log);
        }
        Ok(search)
    }

    /// Goes on to the end of the search. Returns the ending of a task that a limit or a stop cut
    /// short, and leaves what resumes it in `paused`.
    pub fn follow<'user>(
        &mut self,
        request: &Request<'user>,
        paused: &mut Option<Paused<'user>>,
        budget: &mut Budget<'_, 'user>,
    ) -> Result<Option<Ending>, Error> {
        while let Some(nuclear) = self.candidates.next() {
            for (fold, best) in self.folds.iter_mut().zip(&self.best_points).skip(self.done.len()) {
                let start = if self.candidates.is_walking() { best } else { &fold.point };
                let stop = Stop::rough(
                    ACCURACY[usize::from(self.has_open_shape)] * pull(nuclear, start) / self.gradient_scale,
                );
                let subject = &mut Subject::Table(&mut fold.data);

                let outcome = request.minimise(
                    subject,
                    Penalties { nuclear, offset_ridge: fold.offset_ridge },
                    stop,
                    start.clone(),
                    paused.take(),
                    budget,
                );
                // A paused task needs its stop again, and that depends on its start.
                match outcome.paused {
                    None => fold.point = outcome.point,
                    some => *paused = some,
                }
                if !is_finished(&outcome.ending) {
                    return outcome
                        .ending
                        .map(|(status, message)| Some((status, message + ", while choosing nuclear")));
                }
                self.done.push(fold.score(&budget.resources.context.pool, request));
            }
            self.record(nuclear, &mut budget.meter.log);
        }
        Ok(None)
    }

    /// The least held-out error so far.
    pub fn error(&self) -> f64 {
        self.candidates.least_error()
    }

    /// The first fold's point at the best penalty.
    pub fn best_point(&self) -> Point {
        let lines = &self.thinned.lines;
        self.best_points[0].moved_to(lines.full().map(Axis::all).adopt(&self.best_points[0], lines))
    }

    /// The best penalty so far, for all the data.
    pub fn choice(&self) -> Nuclear {
        self.on_all(self.candidates.choice())
    }

    fn on_all(&self, on_fold: Nuclear) -> Nuclear {
        Nuclear { weight: on_fold.weight * self.to_whole, knee: on_fold.knee * self.thinned.knee_factor, ..on_fold }
    }

    /// The penalty is known to tens of percent, so digits of X far beyond that mean nothing. Where
    /// they are costly, this tolerance spares the final solve them.
    pub fn tolerance(&self) -> Option<f64> {
        let point = &self.best_points[0];
        let nuclear = self.candidates.choice();
        (self.samples * point.rank() > CHEAP_WORK).then(|| FINAL_ACCURACY * pull(nuclear, point) / self.gradient_scale)
    }

    /// Hands the scores of all folds to the candidates.
    fn record(&mut self, nuclear: Nuclear, log: &mut Log) {
        let [sum, weight] = [0, 1].map(|part| self.done.iter().map(|score| score[part]).sum::<f64>());
        let error = (sum / weight).sqrt();
        self.done.clear();
        if self.candidates.record(error) {
            self.best_points = self.folds.iter().map(|fold| fold.point.clone()).collect();
        }
        let Nuclear { weight, knee, balance } = self.on_all(nuclear);
        let rank = self.folds[0].point.rank();
        log.line(|| match self.has_open_shape {
            true => format!("{weight:>13.4e} {rank:>5} {error:>15.6e} {knee:>11.3e} {balance:>8}"),
            false => format!("{weight:>13.4e} {rank:>5} {error:>15.6e}"),
        });
    }
}
