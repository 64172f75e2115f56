//! What all the tasks of one call share, and what the caller sees of them while they run.

use std::rc::Rc;

use super::precedent::Precedent;
use super::stages::StageFunction;
use crate::error::Error;
use crate::geometry::Point;
use crate::objective::{Balance, Resources};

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

/// Makes the best point so far, which costs a small SVD.
pub type BestSoFar<'a> = dyn Fn() -> Result<Point, Error> + 'a;

pub type ProgressFunction<'user> = dyn FnMut(&Progress, &BestSoFar) -> bool + 'user;

pub struct Budget<'a, 'user> {
    /// The threads, the clock and the processes.
    pub resources: Resources<'a, 'user>,
    /// That of the call before, until a run has used it or replaced it.
    pub precedent: Option<Precedent>,
    pub meter: Meter<'a>,
}

/// Counts the iterations against their limit, and shows them to the caller.
pub struct Meter<'a> {
    pub iterations: u64,
    pub max_iterations: u64,
    pub stages: u64,
    pub progress: Option<&'a mut ProgressFunction<'a>>,
    /// While the tasks work on the weighted matrix that it makes.
    pub balance: Option<Rc<Balance>>,
    pub stage: Option<&'a mut StageFunction<'a>>,
    pub log: Log<'a>,
}

/// The `verbose` table.
pub struct Log<'a> {
    level: u64,
    sink: &'a mut dyn FnMut(&str),
    has_header: bool,
}

impl<'a> Log<'a> {
    pub fn new(level: u64, sink: &'a mut dyn FnMut(&str)) -> Self {
        Self { level, sink, has_header: false }
    }

    pub fn line(&mut self, text: impl FnOnce() -> String) {
        if self.level > 0 {
            (self.sink)(&text());
        }
    }

    /// At level 1, only iterations with a single non-zero digit: 1 to 10, 20 to 100 and so on.
    /// `value` is that of the point being worked on.
    pub fn row(&mut self, progress: &Progress, value: f64, kind: impl FnOnce() -> String) {
        let Progress { iteration, rank, stationarity, step, seconds, .. } = *progress;
        if !std::mem::replace(&mut self.has_header, true) {
            let header = "iteration  rank              value  stationarity       step   seconds  kind";
            self.line(|| header.to_owned());
        }
        if self.level > 1 || iteration.is_multiple_of(10u64.pow(iteration.max(1).ilog10())) {
            self.line(|| {
                format!(
                    "{iteration:>9} {rank:>5} {value:>18.10e} {stationarity:>13.3e} {step:>10.2e} {seconds:>9.3}  {}",
                    kind()
                )
            });
        }
    }
}
