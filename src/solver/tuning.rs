//! A solve whose options leave `nuclear` or `offset_ridge` open. It is made of whole runs of the
//! iteration loop, each with both fixed, and the limits cover them all.

use std::time::Instant;

use super::handle::Solver;
use super::options::{Options, Tolerance, Tunable};
use super::restarts::is_finished;
use super::run::Ending;
use super::validation::Search;
use crate::error::{Error, contain};
use crate::runtime::{Context, Pool};

/// The tolerance of a run whose only use is a better estimate of the offsets' ridge.
const ROUGH_TOLERANCE: f64 = 1e-3;
/// An estimate within this factor of the ridge confirms it: offsets hardly feel such a change.
const SAME_RIDGE: f64 = 1.25;
/// On exact data each round squares the ridge, so this many are never needed.
const MAX_ROUNDS: usize = 12;

/// How far `auto` has come. It outlasts a solve, so that the next goes on from there.
#[derive(Default)]
pub struct Tuning {
    pub nuclear: Nuclear,
    pub ridge: Ridge,
}

#[derive(Default)]
pub enum Nuclear {
    #[default]
    Open,
    Searching(Box<Search>),
    Chosen {
        penalty: f64,
        error: f64,
        /// The tolerance that serves where the caller has set none, if the default is too costly.
        tolerance: Option<f64>,
    },
}

#[derive(Clone, Copy, Default)]
pub enum Ridge {
    #[default]
    Open,
    Rough(f64),
    Confirmed(f64),
}

impl Options {
    /// For a silent run to `tolerance`, on the way to the solve that the caller asked for.
    pub fn preliminary(&self, tolerance: f64) -> Self {
        Self {
            tolerance: Tolerance::given(tolerance),
            target_value: f64::NEG_INFINITY,
            absolute_tolerance: 0.0,
            initial_rank: 0,
            verbose: 0,
            ..self.clone()
        }
    }

    pub fn estimates_ridge(&self) -> bool {
        self.offset_ridge == Tunable::Auto && self.plan().has_ridge()
    }
}

impl Solver<'_> {
    /// Leaves the offsets and the infos of the penalties as the point has them, however it ends.
    pub(super) fn run_tuned(
        &mut self,
        context: &Context,
        started: Instant,
    ) -> Result<Ending, Error> {
        let outcome = contain(|| match self.choose_nuclear(context, started)? {
            None => self.run_with_ridge(context, started),
            Some(ending) => {
                // The report is to be that of the point on all the data.
                self.open_ridge(&context.pool);
                let options = Options {
                    max_iterations: 0.0,
                    ..self.tuned_options().preliminary(0.0)
                };
                self.with_options(options, |solver| {
                    solver.run(context, started, f64::INFINITY)
                })?;
                self.paused = None;
                Ok(ending)
            }
        });
        let options = self.tuned_options();
        self.report.nuclear = options.nuclear.number();
        self.report.offset_ridge = options.offset_ridge.number();
        if let Nuclear::Chosen { error, .. } = self.tuning.nuclear {
            self.report.validation_error = error;
        }
        let recorded = self.with_options(options, |solver| {
            solver.record_offsets(&context.pool);
            Ok(())
        });
        outcome.and_then(|ending| recorded.map(|()| ending))
    }

    /// Runs and estimates of the offsets' ridge in turn, until an estimate confirms it.
    fn run_with_ridge(&mut self, context: &Context, started: Instant) -> Result<Ending, Error> {
        self.open_ridge(&context.pool);
        for _ in 0..MAX_ROUNDS {
            let Ridge::Rough(ridge) = self.tuning.ridge else {
                break;
            };
            let options = self.final_options();
            let options = options.preliminary(ROUGH_TOLERANCE.max(options.tolerance.relative));
            let ending = self.with_options(options, |s| s.run(context, started, f64::INFINITY))?;
            if !is_finished(ending.0) {
                return Ok(ending);
            }
            let better = self.better_ridge(&context.pool, ridge);
            self.tuning.ridge = better.map_or(Ridge::Confirmed(ridge), Ridge::Rough);
        }
        let mut rounds = 0..MAX_ROUNDS;
        loop {
            let options = self.final_options();
            let ridge = options.offset_ridge.number();
            let ending = self.with_options(options, |s| s.run_with_restarts(context, started))?;
            let goes_on = is_finished(ending.0) && rounds.next().is_some();
            match goes_on
                .then(|| self.better_ridge(&context.pool, ridge))
                .flatten()
            {
                Some(better) => self.tuning.ridge = Ridge::Confirmed(better),
                None => return Ok(ending),
            }
        }
    }

    fn final_options(&self) -> Options {
        let mut options = self.tuned_options();
        if let Nuclear::Chosen {
            tolerance: Some(enough),
            ..
        } = self.tuning.nuclear
            && !options.tolerance.is_given
        {
            options.tolerance = Tolerance::given(enough);
        }
        options
    }

    /// Makes the first estimate, if one is needed.
    pub(super) fn open_ridge(&mut self, pool: &Pool) {
        if matches!(self.tuning.ridge, Ridge::Open) && self.options.estimates_ridge() {
            self.tuning.ridge = Ridge::Rough(self.better_ridge(pool, 0.0).unwrap_or(0.0));
        }
    }

    /// The estimate at the current point, unless it confirms `ridge`.
    fn better_ridge(&mut self, pool: &Pool, ridge: f64) -> Option<f64> {
        let adjusted = self.given.as_mut()?.adjusted.as_mut();
        let data = &mut adjusted.filter(|_| self.options.estimates_ridge())?.data;
        self.options.apply_to(data);
        data.set_ridge(ridge, 0.0);
        let estimate = data.estimate_ridge(pool, &self.point.factors());
        (estimate > SAME_RIDGE * ridge || ridge > SAME_RIDGE * estimate).then_some(estimate)
    }

    /// The options, with what is known so far in the place of each `auto`.
    pub(super) fn tuned_options(&self) -> Options {
        let nuclear = match &self.tuning.nuclear {
            Nuclear::Open => 0.0,
            Nuclear::Searching(search) => search.choice(),
            Nuclear::Chosen { penalty, .. } => *penalty,
        };
        let ridge = match self.tuning.ridge {
            Ridge::Open => 0.0,
            Ridge::Rough(ridge) | Ridge::Confirmed(ridge) => ridge,
        };
        Options {
            nuclear: self.options.nuclear.or(nuclear),
            offset_ridge: self.options.offset_ridge.or(ridge),
            ..self.options.clone()
        }
    }

    pub(super) fn with_options<T, E: From<Error>>(
        &mut self,
        options: Options,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let own = std::mem::replace(&mut self.options, options);
        let result = contain(|| work(self));
        self.options = own;
        result
    }
}
