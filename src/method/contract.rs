//! What a method is to the loop that runs it.

use super::goal::Goal;
use crate::error::{Error, Flow};
use crate::geometry::{Iterate, Point};
use crate::objective::{Flaw, Problem};

/// A point that a map proposes.
#[derive(Clone)]
pub struct Candidate {
    pub point: Point,
    pub value: f64,
    pub step: f64,
}

/// A new iterate and the length of the step that led to it.
pub struct Step {
    pub iterate: Iterate,
    pub length: f64,
}

/// The state of a method between two of its exact iterates.
#[derive(Clone, Copy)]
pub struct Snapshot {
    /// The objective at the point being worked on, and at the best point of the work in hand.
    pub value: f64,
    pub lowest: f64,
    pub rank: usize,
    pub stationarity: f64,
    pub step: f64,
}

impl Snapshot {
    pub fn of(at: &Iterate, bound: usize, step: f64) -> Self {
        Self { value: at.value, lowest: at.value, rank: at.rank(), stationarity: at.stationarity(bound), step }
    }
}

/// The result of one iteration, which is at most one step.
pub enum Advance {
    Moved(Box<Step>),
    Within(Snapshot),
    /// No step lowers f.
    Stuck,
}

impl From<Option<Step>> for Advance {
    fn from(step: Option<Step>) -> Self {
        step.map_or(Self::Stuck, |step| Self::Moved(Box::new(step)))
    }
}

/// How a method's steps are going, as far as that bears on when to stop.
#[derive(Clone, Copy, Default)]
pub struct Activity {
    /// It has work in hand that may lower f even from a stationary point.
    pub has_work: bool,
    /// Its latest steps converged slowly, so that a small gradient need not mean a small error.
    pub is_slow: bool,
    /// Its steps gain next to nothing, and it has nothing else to try.
    pub is_creeping: bool,
    /// Its steps carry the errors of some rows or columns into all others.
    pub mixes_lines: bool,
    /// Why it has set the caller's preconditioner aside.
    pub preconditioner_flaw: Option<Flaw>,
}

pub trait Method {
    /// Before the first iteration, whose rank has this bound.
    fn begin(&mut self, _: &Problem, _bound: usize) {}

    /// One iteration from `at`, the latest exact iterate.
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance>;

    /// One iteration of the search for a better point than one where the solve would end.
    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance>;

    /// What the log calls the latest step.
    fn step_name(&self) -> String;

    fn activity(&self) -> Activity {
        Activity::default()
    }

    /// The best point of the work in hand, which need not be below the latest exact iterate.
    fn unsettled(&self, _problem: &Problem) -> Result<Option<Candidate>, Error> {
        Ok(None)
    }
}
