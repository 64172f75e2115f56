//! What a solve tells its caller, while it runs and after.

use std::ffi::CStr;

use crate::runtime::Counts;

/// How a solve ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// No solve has run since the objective or the start was set.
    #[default]
    NotSolved = 0,
    /// Stationarity is within the tolerance.
    Converged = 1,
    /// The objective is at most `target_value`.
    TargetReached = 2,
    /// Rounding allows no further progress.
    PrecisionLimit = 3,
    /// `max_iterations` ran out.
    IterationLimit = 4,
    /// `max_seconds` ran out.
    TimeLimit = 5,
    /// The progress callback or a cancel ended it.
    Stopped = 6,
    /// An error ended it. The best point so far is readable.
    Failed = 7,
}

/// The state after an iteration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Counts from 1 in each solve.
    pub iteration: u64,
    /// The rank of the iterate.
    pub rank: usize,
    /// The lowest objective so far, penalties included.
    pub value: f64,
    /// An estimate within a cycle of `auto`, and exact otherwise.
    pub stationarity: f64,
    /// The accepted step length.
    pub step: f64,
    /// Since the solve began.
    pub seconds: f64,
    /// `max_rank`, or the present bound of the rank-increasing algorithm.
    pub rank_bound: usize,
}

/// The figures of the latest solve.
#[derive(Clone)]
pub struct Report {
    pub status: Status,
    pub value: f64,
    pub stationarity: f64,
    pub gradient_scale: f64,
    pub iterations: u64,
    pub seconds: f64,
    pub rank_bound: usize,
    pub stages: u64,
    pub restarts: u64,
    pub undetermined: f64,
    pub nuclear: f64,
    pub offset_ridge: f64,
    pub validation_error: f64,
    pub counts: Counts,
}

impl Report {
    pub fn new(rank_bound: usize) -> Self {
        Self {
            status: Status::NotSolved,
            value: f64::NAN,
            stationarity: f64::NAN,
            gradient_scale: f64::NAN,
            iterations: 0,
            seconds: 0.0,
            rank_bound,
            stages: 0,
            restarts: 0,
            undetermined: f64::NAN,
            nuclear: f64::NAN,
            offset_ridge: f64::NAN,
            validation_error: f64::NAN,
            counts: Counts::default(),
        }
    }
}

type Figure = fn(&Report) -> f64;

pub const INFO: &[(&CStr, Figure)] = &[
    (c"value", |r| r.value),
    (c"stationarity", |r| r.stationarity),
    (c"iterations", |r| r.iterations as f64),
    (c"seconds", |r| r.seconds),
    (c"value_calls", |r| r.counts.value_calls.get() as f64),
    (c"gradient_calls", |r| r.counts.gradient_calls.get() as f64),
    (c"backtracks", |r| r.counts.backtracks.get() as f64),
    (c"rank_reductions", |r| {
        r.counts.rank_reductions.get() as f64
    }),
    (c"cone_projections", |r| {
        r.counts.cone_projections.get() as f64
    }),
    (c"qr_count", |r| r.counts.qr.get() as f64),
    (c"small_svd_count", |r| r.counts.small_svd.get() as f64),
    (c"large_svd_count", |r| r.counts.large_svd.get() as f64),
    (c"gradient_scale", |r| r.gradient_scale),
    (c"rank_bound", |r| r.rank_bound as f64),
    (c"stages", |r| r.stages as f64),
    (c"restarts", |r| r.restarts as f64),
    (c"undetermined", |r| r.undetermined),
    (c"nuclear", |r| r.nuclear),
    (c"offset_ridge", |r| r.offset_ridge),
    (c"validation_error", |r| r.validation_error),
    (c"eigen_count", |r| r.counts.eigenproblems.get() as f64),
];

/// The `verbose` table.
pub struct Log<'a> {
    pub level: u64,
    pub sink: &'a mut dyn FnMut(&str),
}

impl Log<'_> {
    pub fn line(&mut self, text: impl FnOnce() -> String) {
        if self.level > 0 {
            (self.sink)(&text());
        }
    }

    pub fn header(&mut self) {
        let header = || {
            format!(
                "{:>9} {:>5} {:>18} {:>13} {:>10} {:>9}",
                "iteration", "rank", "value", "stationarity", "step", "seconds"
            )
        };
        self.line(header);
    }

    /// At level 1, only iterations with a single non-zero digit: 1 to 10, 20 to 100 and so on.
    pub fn row(&mut self, progress: &Progress) {
        let Progress {
            iteration,
            rank,
            value,
            stationarity,
            step,
            seconds,
            ..
        } = *progress;
        if self.level > 1 || iteration.is_multiple_of(10u64.pow(iteration.max(1).ilog10())) {
            self.line(|| format!("{iteration:>9} {rank:>5} {value:>18.10e} {stationarity:>13.3e} {step:>10.2e} {seconds:>9.3}"));
        }
    }
}
