//! The solve, which checks the set-up and assembles a request and a budget from it.

use std::sync::atomic::Ordering;

use super::activate::in_full;
use super::best_point::BestPoint;
use super::checks::no_objective;
use super::examine::Examined;
use super::given::Given;
use super::handle::Solver;
use super::report::Report;
use crate::error::{Error, ErrorKind, Halt, contain};
use crate::geometry::Iterate;
use crate::linalg::Side;
use crate::minimise::{BestSoFar, Budget, Ending, Log, Meter, Progress, Status};
use crate::objective::{Objective, Penalty, Processes, Resources, Watch, line_counts};
use crate::runtime::{Context, Pool};
use crate::table::{Offsets, Request, Sampling, Subject, judge_size};

/// Two evaluations of one f at one point agree to this share.
const SAME_VALUE: f64 = 1e-14;

impl<'user> Solver<'user> {
    /// Minimises from the current point. After an error, the best point so far stays readable.
    pub fn solve(&mut self) -> Result<Status, Error> {
        let mut watch = self.watch(self.options.max_seconds);
        watch.max_evaluations = self.options.max_evaluations;
        let context = Context::new(self.options.threads);
        self.report.iterations = 0;
        let outcome = contain(|| {
            let request = self.prepare(&context)?;
            self.survey_samples()?;
            self.count_lines(&request)?;
            self.forget_pause_if_changed(&context, &request, &watch)?;
            let ending = self.minimise(&context, &request, &watch);
            self.record_model(&context.pool, &request);
            let (status, message) = ending?;
            Ok((status, message + &self.judge_determinacy()))
        });
        let outcome = self.finish_together(outcome);
        (self.report.status, self.message) =
            outcome.clone().unwrap_or_else(|error| (Status::Failed, error.to_string()));
        self.report.counts = context.counts.clone();
        self.report.seconds = watch.seconds();
        let iterations = self.report.iterations;
        let value = self.report.figures.value;
        let rank = self.point.rank();
        let summary = || format!("{}. Iterations {iterations}, rank {rank}, value {value:.10e}.", self.message);
        Log::new(self.options.verbose, &mut *self.log).line(summary);
        outcome.map(|(status, _)| status)
    }

    /// Checks the set-up, and makes what it calls for.
    pub(super) fn prepare(&mut self, context: &Context) -> Result<Request<'user>, Error> {
        self.check_setup()?;
        let request = self.request();
        let given = self.given.as_mut().ok_or_else(no_objective)?;
        given.set_layout(self.options.layout());
        given.adjust(&context.pool, &self.active, &request)?;
        Ok(request)
    }

    /// Looks at the samples once, or for each solve where another process's may have changed.
    fn survey_samples(&mut self) -> Result<(), Error> {
        if let Some(given) = &mut self.given
            && (given.sampling.is_none() || self.processes.is_some())
        {
            let survey = |f: &mut dyn Objective| Sampling::new(f, self.processes.as_mut());
            given.sampling = given.with_objective(&self.active, self.options.loss(), survey)?;
        }
        Ok(())
    }

    /// Records the numbers of samples that a balance rests on.
    fn count_lines(&mut self, request: &Request) -> Result<(), Error> {
        self.counts = None;
        if let Some(given) = self.given.as_mut().filter(|_| request.nuclear.may_be_balanced()) {
            let count = |f: &mut dyn Objective| line_counts(f, self.processes.as_mut());
            let counts = given.with_subject(&self.active, request.loss, |subject| {
                subject.with(request.rule(0.0, request.stop), count)
            })?;
            self.counts = counts.map(|counts| (self.active.clone(), counts));
        }
        Ok(())
    }

    /// A callback may have become another function since a pause.
    fn forget_pause_if_changed(&mut self, context: &Context, request: &Request, watch: &Watch) -> Result<(), Error> {
        if self.tuning.paused.is_some() && self.given.as_ref().is_some_and(Given::is_callback) {
            let now = self.examine(context, request, watch.clone(), Examined::Objective, |problem, point| {
                // The same kind of call as before, since a lifted function may round by its width.
                let value = match problem.traits.is_fused {
                    true => Iterate::at(problem, point.clone()).map(|at| at.map(|at| at.value)),
                    false => problem.value(&problem.factors(point), &point.parameters),
                };
                match value {
                    // The solve itself reports the cancel or the limit.
                    Err(Halt::Stopped(_) | Halt::OutOfEvaluations) => Ok(None),
                    value => value,
                }
            })?;
            let before = self.report.figures.value;
            let is_same = now.is_some_and(|now| (now - before).abs() <= SAME_VALUE * now.abs());
            self.tuning.paused.take_if(|_| !is_same);
        }
        Ok(())
    }

    /// Hands the request down, with a budget that is made of the limits and the callbacks.
    fn minimise(&mut self, context: &Context, request: &Request<'user>, watch: &Watch) -> Result<Ending, Error> {
        let given = self.given.as_mut().ok_or_else(no_objective)?;
        let active = &self.active;
        let mut stage = self.stage.as_deref_mut().map(|f| in_full(active, f));
        let scalar = self.structure.scalar();
        let mut progress = self.progress.as_deref_mut().map(|function| {
            move |progress: &Progress, make: &BestSoFar| function(progress, &BestPoint { make, active, scalar })
        });
        let budget = &mut Budget {
            resources: Resources {
                context,
                watch: watch.clone(),
                layout: self.options.layout(),
                evaluation_seconds: self.options.evaluation_seconds,
                processes: self.processes.as_mut(),
                preconditioner: self.preconditioner.as_deref_mut(),
                parameters: self.parameters.as_ref(),
            },
            precedent: self.tuning.precedent.take(),
            meter: Meter {
                iterations: 0,
                max_iterations: self.options.max_iterations as u64,
                stages: 0,
                progress: progress.as_mut().map(|progress| progress as _),
                balance: None,
                stage: stage.as_mut().map(|stage| stage as _),
                log: Log::new(self.options.verbose, &mut *self.log),
            },
        };
        let version = env!("CARGO_PKG_VERSION");
        let (m, n) = active.full().starting_at(Side::Left);
        let rank = self.max_rank;
        let method = self.options.method;
        budget.meter.log.line(|| format!("crfdr {version}: {m} x {n}, rank at most {rank}, method {method}"));
        let before = std::mem::replace(&mut self.report, Report::new(rank)).figures.value;

        let solve = |subject: &mut Subject| {
            self.tuning.solve(subject, active, request, &mut self.point, &mut self.report.figures, budget)
        };
        let ending = contain(|| given.with_subject(active, request.loss, solve));
        self.tuning.precedent = budget.precedent.take();
        self.report.iterations = budget.meter.iterations;
        self.report.stages = budget.meter.stages;
        // The old value stands if the first evaluation failed.
        if self.report.figures.value.is_nan()
            && ending.as_ref().is_err_and(|error| error.kind() != ErrorKind::OutsideDomain)
        {
            self.report.figures.value = before;
        }
        ending
    }

    /// Brings the offsets and the infos of the penalties into line with the point.
    fn record_model(&mut self, pool: &Pool, request: &Request) {
        let penalties = self.tuning.penalties(request);
        self.report.nuclear = penalties.nuclear;
        self.report.offset_ridge = penalties.offset_ridge;
        self.report.validation_error = self.tuning.validation_error();
        let rule = request.rule(self.report.offset_ridge, request.stop);
        self.offsets = match self.given.as_mut().and_then(|given| given.adjusted.as_mut()) {
            Some(adjusted) => adjusted.offsets_at(pool, &self.point, rule),
            None => Offsets::none(self.active.full()),
        };
    }

    /// Sets the info `undetermined`, and returns what the message has to add.
    fn judge_determinacy(&mut self) -> String {
        // Constraints determine entries that no sample does.
        if self.constraints().is_any() {
            return String::new();
        }
        let is_penalised = Penalty::new(self.options.ridge, self.report.nuclear).is_any();
        let needed = if is_penalised { 0 } else { self.point.rank() };
        let (Some(given), figures) = (&mut self.given, &mut self.report.figures) else {
            return String::new();
        };
        let full = self.active.full();
        let sampling = given.sampling.as_ref();
        let (mut count, mut causes) = sampling.map(|s| s.judge(full, needed)).unwrap_or_default();
        // Between groups nothing is known anyway, and no process sees all the samples of a line.
        if sampling.is_none_or(|s| s.groups == 1) && self.processes.is_none() && figures.undetermined.is_nan() {
            let judge = |f: &mut dyn Objective| judge_size(f, &self.point, figures);
            let wild = given.with_objective(&self.active, self.options.loss(), judge);
            count = full.total().min(count + wild.0);
            causes = causes + &wild.1;
        }
        figures.undetermined = figures.undetermined.max(count as f64);
        causes
    }

    /// Starts the clock of a call, which an earlier cancel does not touch.
    pub(super) fn watch(&self, max_seconds: f64) -> Watch {
        self.canceller.0.store(0, Ordering::Relaxed);
        Watch::new(self.canceller.0.clone(), max_seconds)
    }

    /// Processes that got different sums may have ended differently, and then all fail.
    pub(super) fn finish_together<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        contain(|| self.processes.as_mut().map_or(Ok(()), Processes::finish))?;
        outcome
    }
}
