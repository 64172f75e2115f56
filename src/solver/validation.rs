//! `nuclear=auto`: a warm-started path of falling penalties, down to where the held-out error turns.

use std::mem::swap;
use std::time::Instant;

use super::checks::no_objective;
use super::folds::Fold;
use super::handle::Solver;
use super::options::{Options, Tunable};
use super::report::Log;
use super::restarts::is_finished;
use super::run::Ending;
use super::tuning::{Nuclear, Ridge};
use crate::error::{Error, Halt, contain, ensure, error};
use crate::geometry::Iterate;
use crate::linalg::{Random, Svd, sketch};
use crate::objective::Active;
use crate::runtime::Context;
use crate::table::Entries;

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
/// The sketch of the gradient at zero: its columns and its power steps.
const SKETCH: (usize, usize) = (4, 2);

#[derive(Clone, Copy)]
struct Score {
    penalty: f64,
    /// The root of the mean deviance.
    error: f64,
}

pub struct Search {
    active: Active,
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
    best_point: Svd,
}

impl Search {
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
    fn tolerance(&self) -> Option<f64> {
        let rank = self.best_point.rank();
        let pull = self.choice() / self.to_whole * (rank as f64).sqrt();
        (self.samples * rank > CHEAP_WORK).then(|| FINAL_ACCURACY * pull / self.gradient_scale)
    }

    /// `None` at the end of the path.
    fn next_penalty(&self) -> Option<f64> {
        let (path, count) = (&self.path, self.path.len());
        let (last, before) = (path[count - 1], path[count.saturating_sub(2)]);
        let least = path[self.best()].error;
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

impl Solver<'_> {
    /// Returns the ending of a run that a limit or a stop cut short. After any search, the current
    /// point is the best of the path.
    pub(super) fn choose_nuclear(
        &mut self,
        context: &Context,
        started: Instant,
    ) -> Result<Option<Ending>, Error> {
        let mut search = match std::mem::take(&mut self.tuning.nuclear) {
            Nuclear::Searching(search) if search.active == self.active => search,
            Nuclear::Open | Nuclear::Searching(_) if self.options.nuclear == Tunable::Auto => {
                Box::new(self.open_search(context)?)
            }
            settled => {
                self.tuning.nuclear = settled;
                return Ok(None);
            }
        };
        let outcome = contain(|| self.follow_path(context, started, &mut search));
        (self.point, self.paused) = (search.best_point.clone(), None);
        self.tuning.ridge = Ridge::Open;
        self.tuning.nuclear = match outcome {
            Ok(None) => {
                let (penalty, error) = (search.choice(), search.path[search.best()].error);
                self.log()
                    .line(|| format!("nuclear = {penalty:.6e}, now on all entries"));
                Nuclear::Chosen {
                    penalty,
                    error,
                    tolerance: search.tolerance(),
                }
            }
            _ => Nuclear::Searching(search),
        };
        outcome
    }

    fn open_search(&mut self, context: &Context) -> Result<Search, Error> {
        let given = self.given.as_mut().ok_or_else(no_objective)?;
        let entries = Entries::of(given.active(&self.options), self.shape);
        let mut folds = Fold::split(&entries, &self.active, self.max_rank, &self.options);
        ensure!(
            !folds.is_empty(),
            InvalidSetup,
            "option nuclear is auto, but none of the {} samples could be held out without emptying a row or column; give nuclear a number",
            entries.len()
        );
        let done = folds
            .iter_mut()
            .map(|fold| fold.score(&context.pool, &self.options))
            .collect();
        let held: usize = folds.iter().map(|fold| fold.held.len()).sum();
        let (top, gradient_scale) = self.gradient_at_zero(context, &mut folds)?;
        let mut search = Search {
            active: self.active.clone(),
            to_whole: (1.0 - held as f64 / (folds.len() * entries.len()) as f64).powf(-0.5),
            gradient_scale,
            samples: entries.len(),
            path: Vec::new(),
            done,
            best_point: folds[0].point.clone(),
            folds,
        };
        let (mut log, folds) = (self.log(), search.folds.len());
        log.line(|| format!("choosing nuclear by {held} held-out entries; folds: {folds}"));
        log.line(|| format!("{:>13} {:>5} {:>15}", "nuclear", "rank", "held-out error"));
        search.record(top, &mut log);
        Ok(search)
    }

    /// About the largest singular value, which is the least penalty that leaves X zero; and the norm.
    fn gradient_at_zero(
        &mut self,
        context: &Context,
        folds: &mut Vec<Fold>,
    ) -> Result<(f64, f64), Error> {
        let (options, mut random) = (
            self.options.preliminary(ACCURACY),
            Random::new(self.options.seed),
        );
        self.in_fold((folds, 0), options, |solver| {
            let watch = solver.watch(Instant::now());
            let found = solver.examine(context, watch, |problem, zero| {
                let at = Iterate::at(problem, zero.clone())?.ok_or_else(|| {
                    error!(
                        Numerical,
                        "the loss at X = 0 is beyond the range of a double; rescale the problem"
                    )
                })?;
                let leading = sketch(
                    context,
                    &mut at.gradient(problem)?,
                    &mut random,
                    SKETCH.0,
                    SKETCH.1,
                )?;
                Ok((leading.top(), at.gradient_norm))
            });
            found.map_err(|halt| match halt {
                Halt::Failed(error) => error,
                _ => error!(Internal, "a watch that was not armed stopped a sketch"),
            })
        })
    }

    fn follow_path(
        &mut self,
        context: &Context,
        started: Instant,
        search: &mut Search,
    ) -> Result<Option<Ending>, Error> {
        while let Some(penalty) = search.next_penalty() {
            for index in search.done.len()..search.folds.len() {
                let pull = penalty * (search.folds[index].point.rank().max(1) as f64).sqrt();
                let options = Options {
                    nuclear: Tunable::Fixed(penalty),
                    ..self
                        .options
                        .preliminary(ACCURACY * pull / search.gradient_scale)
                };
                let ending = self.in_fold((&mut search.folds, index), options, |s| {
                    s.run(context, started, f64::INFINITY)
                })?;
                if !is_finished(ending.0) {
                    return Ok(Some((ending.0, ending.1 + ", while choosing nuclear")));
                }
                search
                    .done
                    .push(search.folds[index].score(&context.pool, &self.options));
            }
            search.record(penalty, &mut self.log());
        }
        Ok(None)
    }

    /// Does `work` with the data and the point of one of the `folds` in the place of the solver's.
    fn in_fold<T>(
        &mut self,
        (folds, index): (&mut Vec<Fold>, usize),
        mut options: Options,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        options.offset_ridge = Tunable::Fixed(folds[index].offset_ridge);
        swap(&mut self.point, &mut folds[index].point);
        self.given
            .iter_mut()
            .for_each(|given| given.fold = Some(folds.remove(index)));
        self.paused = None;
        let result = self.with_options(options, work);
        folds.splice(
            index..index,
            self.given.as_mut().and_then(|given| given.fold.take()),
        );
        swap(&mut self.point, &mut folds[index].point);
        result
    }
}
