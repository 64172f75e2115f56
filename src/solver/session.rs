//! The calls that evaluate f. Each checks the set-up, and assembles a problem from it.

use std::sync::atomic::Ordering;
use std::time::Instant;

use super::activate::in_full;
use super::checks::no_objective;
use super::diagnose::natural_size;
use super::handle::{Given, Solver};
use super::options::{Options, Tunable};
use super::report::{Log, Progress, Report, Status};
use super::run::{Ending, Run};
use super::stopping::Limits;
use super::tuning::Nuclear;
use crate::error::{Error, Flow, Halt, contain, ensure, error};
use crate::geometry::{Iterate, exact_stationarity};
use crate::linalg::{Pair, Svd};
use crate::objective::{Penalties, Problem, Processes, Watch, gradient_error};
use crate::runtime::Context;

impl<'user> Solver<'user> {
    /// Minimises from the current point. After an error, the best point so far stays readable.
    pub fn solve(&mut self) -> Result<Status, Error> {
        let started = Instant::now();
        self.canceller.0.store(false, Ordering::Relaxed);
        let context = Context::new(self.options.threads);
        let outcome = contain(|| {
            self.begin()?;
            let (status, message) = self.run_tuned(&context, started)?;
            Ok((status, message + &self.judge_determinacy()))
        });
        let outcome = self.finish_together(outcome);
        let (status, message) = match &outcome {
            Ok((status, message)) => (*status, message.clone()),
            Err(error) => (Status::Failed, error.to_string()),
        };
        (self.report.status, self.message) = (status, message);
        (self.report.counts, self.report.seconds) =
            (context.counts.clone(), started.elapsed().as_secs_f64());
        if self.options.verbose > 0 {
            let Report {
                iterations, value, ..
            } = self.report;
            (self.log)(&format!(
                "{}. Iterations {iterations}, rank {}, value {value:.10e}.",
                self.message,
                self.point.rank()
            ));
        }
        outcome.map(|(status, _)| status)
    }

    /// Checks the set-up, and clears the report of the previous solve.
    fn begin(&mut self) -> Result<(), Error> {
        self.report.iterations = 0;
        self.check_setup()?;
        self.survey_samples()?;
        // The value stands until the first evaluation, in case that fails.
        self.report = Report {
            value: self.report.value,
            ..Report::new(self.max_rank)
        };
        if self.options.verbose > 0 {
            (self.log)(&format!(
                "crfdr {}: {} x {}, rank at most {}, method {}",
                env!("CARGO_PKG_VERSION"),
                self.active.left.full,
                self.active.right.full,
                self.max_rank,
                self.options.method
            ));
        }
        Ok(())
    }

    /// One run of the iteration loop from the current point, whose iterations count on from the
    /// report's. The progress callback is shown no value above `record`.
    pub(super) fn run(
        &mut self,
        context: &Context,
        started: Instant,
        record: f64,
    ) -> Result<Ending, Error> {
        let (paused, fresh, watch) = (self.paused.take(), self.fresh_state(), self.watch(started));
        let options = &self.options;
        let log = Log {
            level: options.verbose,
            sink: &mut *self.log,
        };
        let mut progress = |progress: &Progress| {
            let value = progress.value.min(record);
            let function = self.progress.as_mut();
            function.is_some_and(|function| function(&Progress { value, ..*progress }))
        };
        let mut stage = self.stage.as_deref_mut().map(|f| in_full(&self.active, f));
        let mut run = Run {
            problem: assemble(
                context,
                (self.shape, options),
                &mut self.given,
                &mut self.processes,
                watch,
            )?,
            limits: Limits::new(options, self.max_rank),
            state: fresh,
            point: &mut self.point,
            report: &mut self.report,
            progress: &mut progress,
            stage: stage.as_mut().map(|stage| stage as _),
            log,
        };
        run.problem.preconditioner = self.preconditioner.as_deref_mut();
        let (outcome, paused) = run.solve(paused);
        self.paused = paused;
        outcome
    }

    /// The relative difference between the gradient and finite differences of f near the current
    /// point. About 1e-6 or less means that they agree.
    pub fn check_gradient(&mut self) -> Result<f64, Error> {
        let seed = self.options.seed;
        self.inspect(|problem, point| {
            problem.penalties.nuclear = 0.0;
            let size = natural_size(problem, point)?;
            gradient_error(problem, point, size, seed)
        })
    }

    /// The paper's s(X) at the current point, for matrices of rank at most `rank_bound`. Below that
    /// rank it takes a truncated SVD of the gradient.
    pub fn stationarity(&mut self, rank_bound: usize) -> Result<f64, Error> {
        let allowed = self.point.rank().max(1)..=self.active.full().min();
        ensure!(
            allowed.contains(&rank_bound),
            InvalidArgument,
            "rank_bound is {rank_bound}, but must be from {} to {}",
            allowed.start(),
            allowed.end()
        );
        ensure!(
            self.options.nuclear != Tunable::Auto || !matches!(self.tuning.nuclear, Nuclear::Open),
            InvalidSetup,
            "option nuclear is auto, but no solve has chosen it yet, and stationarity depends on it"
        );
        self.inspect(|problem, point| {
            let at = Iterate::at(problem, point.clone())?.ok_or_else(|| {
                error!(
                    OutsideDomain,
                    "f or its gradient is not defined at the current point"
                )
            })?;
            // The gradient lies within the active lines, so a bound beyond its size changes nothing.
            exact_stationarity(problem, &at, rank_bound.min(problem.shape.min()))
        })
    }

    /// Runs `work` on the problem, and leaves the point and the report alone.
    fn inspect(
        &mut self,
        work: impl FnOnce(&mut Problem, &Svd) -> Flow<f64>,
    ) -> Result<f64, Error> {
        self.canceller.0.store(false, Ordering::Relaxed);
        let context = Context::new(self.options.threads);
        let result = contain(|| {
            self.check_setup()?;
            let watch = Watch {
                max_seconds: f64::INFINITY,
                armed: true,
                ..self.watch(Instant::now())
            };
            self.open_ridge(&context.pool);
            self.with_options(self.tuned_options(), |solver| {
                solver.examine(&context, watch, work)
            })
        });
        self.finish_together(result.map_err(|halt| match halt {
            Halt::Failed(error) => error,
            _ => error!(Callback, "the call was cancelled"),
        }))
    }

    pub(super) fn examine<T>(
        &mut self,
        context: &Context,
        watch: Watch,
        work: impl FnOnce(&mut Problem, &Svd) -> Flow<T>,
    ) -> Flow<T> {
        let setup = (self.shape, &self.options);
        work(
            &mut assemble(context, setup, &mut self.given, &mut self.processes, watch)?,
            &self.point,
        )
    }

    pub(super) fn log(&mut self) -> Log<'_> {
        Log {
            level: self.options.verbose,
            sink: &mut *self.log,
        }
    }

    /// Processes that got different sums may have ended differently, and then all fail.
    fn finish_together<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        contain(|| self.processes.as_mut().map_or(Ok(()), Processes::finish))?;
        outcome
    }

    pub(super) fn watch(&self, started: Instant) -> Watch {
        Watch {
            cancelled: self.canceller.0.clone(),
            started,
            max_seconds: self.options.max_seconds,
            stop_asked: false,
            armed: false,
        }
    }
}

fn assemble<'a, 'user>(
    context: &'a Context,
    (shape, options): (Pair<usize>, &Options),
    given: &'a mut Option<Given<'user>>,
    processes: &'a mut Option<Processes<'user>>,
    watch: Watch,
) -> Result<Problem<'a, 'user>, Error> {
    let given = given.as_mut().ok_or_else(no_objective)?;
    let penalties = Penalties {
        ridge: options.ridge,
        nuclear: options.nuclear.number(),
    };
    Problem::new(
        context,
        (shape, given.form, penalties),
        given.active(options),
        processes.as_mut(),
        watch,
    )
}
