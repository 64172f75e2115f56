//! Cancelling, and the limits on time and evaluations.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use crate::error::{Flow, Halt};
use crate::runtime::Counts;

const CANCELLED: Halt = Halt::Stopped("crfdr_cancel");

/// The reasons to stop that are looked at before every evaluation.
#[derive(Clone)]
pub struct Watch {
    /// How often the caller has cancelled since the call began.
    cancels: Arc<AtomicUsize>,
    started: Instant,
    pub max_seconds: f64,
    pub max_evaluations: f64,
    /// Set when the progress callback has asked to stop.
    pub stop_asked: bool,
    /// Off until f is known at the start, so that a stopped solve has a value to show.
    pub armed: bool,
}

impl Watch {
    /// Starts the clock.
    pub fn new(cancels: Arc<AtomicUsize>, max_seconds: f64) -> Self {
        Self {
            cancels,
            started: Instant::now(),
            max_seconds,
            max_evaluations: f64::INFINITY,
            stop_asked: false,
            armed: false,
        }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Whether no evaluation is left. Processes that share a solve have to agree, and may differ in the calls that their products take.
    pub fn is_spent(&self, counts: &Counts, is_shared: bool) -> bool {
        let spent = if is_shared { &counts.evaluations } else { &counts.value_calls };
        spent.get() as f64 >= self.max_evaluations
    }

    pub fn cancels(&self) -> usize {
        self.cancels.load(Ordering::Relaxed)
    }

    /// The halt that discards a callback's result, if a cancel has come since there were so many.
    /// A callback may have no other way to say that it has failed.
    pub fn cancelled_since(&self, cancels: usize) -> Option<Halt> {
        (self.cancels() != cancels).then_some(CANCELLED)
    }

    /// For long work between evaluations, on a process that shares no solve.
    pub fn check(&self) -> Flow<()> {
        self.poll().map_or(Ok(()), Err)
    }

    pub fn poll(&self) -> Option<Halt> {
        if !self.armed {
            None
        } else if self.stop_asked {
            Some(Halt::Stopped("the progress callback"))
        } else if self.cancels() > 0 {
            Some(CANCELLED)
        } else {
            (self.seconds() >= self.max_seconds).then_some(Halt::OutOfTime)
        }
    }
}
