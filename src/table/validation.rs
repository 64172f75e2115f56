//! `nuclear=auto`: a warm-started path of falling penalties, down to where the held-out error turns.

use super::entries::Entries;
use super::folds::Fold;
use super::request::{Request, Subject};
use crate::error::{Error, counted, ensure};
use crate::linalg::Svd;
use crate::minimise::{Budget, Ending, Log, Paused, Stop, is_finished};
use crate::objective::Active;

/// Each penalty is this share of the one before. A parabola then finds what lies between.
const STEP: f64 = 0.6;
/// While the error falls almost as fast as the penalty, noise is far off, and this is the share.
const LONG_STEP: f64 = 0.3;
const ALMOST: f64 = 0.8;
/// The path ends at this share of the penalty that leaves X zero,
const LEAST_PENALTY: f64 = 1e-9;
/// or once the error is this factor above its least,
const TURNED: f64 = 1.01;
/// or when so many steps have not lowered it by this share.
const PATIENCE: usize = 2;
const GAIN: f64 = 1e-3;
/// A run on the path ends when stationarity is this share of the penalty's gradient at its start.
const ACCURACY: f64 = 0.12;
/// So does the final solve at this share, beyond so many samples times the rank.
const FINAL_ACCURACY: f64 = 0.03;
const CHEAP_WORK: usize = 1_000_000;

#[derive(Clone, Copy)]
struct Score {
    penalty: f64,
    /// The root of the mean deviance.
    error: f64,
}

pub struct Search {
    pub active: Active,
    folds: Vec<Fold>,
    samples: usize,
    /// A fold's noise grows with the root of its samples, and this carries its penalty over to all.
    to_whole: f64,
    /// The norm of a fold's gradient at zero.
    gradient_scale: f64,
    /// Its first score is that of X = 0.
    path: Vec<Score>,
    /// The scores of the folds that are done with the next penalty.
    done: Vec<[f64; 2]>,
    /// The first fold's point at the best penalty.
    pub best_point: Svd,
}

impl Search {
    /// Splits the data into folds, and scores X = 0.
    pub fn new(
        entries: &Entries,
        active: &Active,
        request: &Request,
        budget: &mut Budget,
    ) -> Result<Self, Error> {
        let (context, log) = (budget.resources.context, &mut budget.meter.log);
        let mut folds = Fold::split(&context.pool, entries, active, request);
        ensure!(
            !folds.is_empty(),
            InvalidSetup,
            "option nuclear is auto, but none of the {} could be held out without emptying a row or column; give nuclear a number",
            counted(entries.len(), "sample")
        );
        let done = folds
            .iter_mut()
            .map(|fold| fold.score(&context.pool, request))
            .collect();
        let (held, count) = (
            folds.iter().map(|fold| fold.held.len()).sum::<usize>(),
            folds.len(),
        );
        let (top, gradient_scale) =
            folds[0].gradient_at_zero(context, request, Stop::rough(ACCURACY))?;
        let mut search = Self {
            active: active.clone(),
            to_whole: (1.0 - held as f64 / (count * entries.len()) as f64).powf(-0.5),
            gradient_scale,
            samples: entries.len(),
            path: Vec::new(),
            done,
            best_point: folds[0].point.clone(),
            folds,
        };
        log.line(|| format!("choosing nuclear by {held} held-out entries; folds: {count}"));
        log.line(|| format!("{:>13} {:>5} {:>15}", "nuclear", "rank", "held-out error"));
        search.record(top, log);
        Ok(search)
    }

    /// Goes on to the end of the path. Returns the ending of a task that a limit or a stop cut
    /// short, and leaves what resumes it in `paused`.
    pub fn follow<'user>(
        &mut self,
        request: &Request<'user>,
        paused: &mut Option<Paused<'user>>,
        budget: &mut Budget<'_, 'user>,
    ) -> Result<Option<Ending>, Error> {
        while let Some(penalty) = self.next_penalty() {
            for fold in &mut self.folds[self.done.len()..] {
                let pull = penalty * (fold.point.rank().max(1) as f64).sqrt();
                let stop = Stop::rough(ACCURACY * pull / self.gradient_scale);
                let (subject, start) = (
                    &mut Subject::Table(&mut fold.data),
                    (fold.point.clone(), paused.take()),
                );
                let outcome =
                    request.minimise(subject, [penalty, fold.offset_ridge], stop, start, budget);
                // A paused task needs its stop again, and that depends on its start.
                match outcome.paused {
                    None => fold.point = outcome.point,
                    some => *paused = some,
                }
                if !is_finished(&outcome.ending) {
                    return outcome.ending.map(|(status, message)| {
                        Some((status, message + ", while choosing nuclear"))
                    });
                }
                self.done
                    .push(fold.score(&budget.resources.context.pool, request));
            }
            self.record(penalty, &mut budget.meter.log);
        }
        Ok(None)
    }

    /// The least held-out error so far.
    pub fn error(&self) -> f64 {
        self.path[self.best()].error
    }

    fn best(&self) -> usize {
        let is_better = |a: usize, b: usize| self.path[a].error < self.path[b].error;
        (0..self.path.len()).fold(0, |best, at| if is_better(at, best) { at } else { best })
    }

    /// The best penalty so far, for all the data.
    pub fn choice(&self) -> f64 {
        let best = self.best();
        let shift = match self.path[best.saturating_sub(1)..] {
            [above, at, below, ..] if best > 0 && below.error.is_finite() => {
                let [(a, p), (b, q)] =
                    [above, below].map(|s| ((s.penalty / at.penalty).ln(), s.error - at.error));
                (p * b * b - q * a * a) / (2.0 * (p * b - q * a))
            }
            _ => 0.0,
        };
        self.path[best].penalty * shift.exp() * self.to_whole
    }

    /// The penalty is known to tens of percent, so digits of X far beyond that mean nothing. Where
    /// they are costly, this tolerance spares the final solve them.
    pub fn tolerance(&self) -> Option<f64> {
        let rank = self.best_point.rank();
        let pull = self.choice() / self.to_whole * (rank as f64).sqrt();
        (self.samples * rank > CHEAP_WORK).then(|| FINAL_ACCURACY * pull / self.gradient_scale)
    }

    /// `None` at the end of the path.
    fn next_penalty(&self) -> Option<f64> {
        let (path, count) = (&self.path, self.path.len());
        let (last, before) = (path[count - 1], path[count.saturating_sub(2)]);
        let least = self.error();
        let is_level = count > PATIENCE && least >= (1.0 - GAIN) * path[count - 1 - PATIENCE].error;
        let is_steep = last.error < before.error * (last.penalty / before.penalty).powf(ALMOST);
        let goes_on = last.error <= TURNED * least && !is_level;
        let next = last.penalty * if is_steep { LONG_STEP } else { STEP };
        (goes_on && next > LEAST_PENALTY * path[0].penalty).then_some(next)
    }

    /// Adds the scores of all folds to the path.
    fn record(&mut self, penalty: f64, log: &mut Log) {
        let [sum, weight] =
            [0, 1].map(|part| self.done.iter().map(|score| score[part]).sum::<f64>());
        let error = (sum / weight).sqrt();
        self.done.clear();
        self.path.push(Score { penalty, error });
        let point = &self.folds[0].point;
        if self.best() + 1 == self.path.len() {
            self.best_point = point.clone();
        }
        log.line(|| {
            format!(
                "{:>13.4e} {:>5} {error:>15.6e}",
                penalty * self.to_whole,
                point.rank()
            )
        });
    }
}
