//! Cancelling, and the time limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::error::{Flow, Halt};

/// The reasons to stop that are looked at before every evaluation.
#[derive(Clone)]
pub struct Watch {
    cancelled: Arc<AtomicBool>,
    started: Instant,
    pub max_seconds: f64,
    /// Set when the progress callback has asked to stop.
    pub stop_asked: bool,
    /// Off until f is known at the start, so that a stopped solve has a value to show.
    pub armed: bool,
}

impl Watch {
    /// Starts the clock.
    pub fn new(cancelled: Arc<AtomicBool>, max_seconds: f64) -> Self {
        Self {
            cancelled,
            started: Instant::now(),
            max_seconds,
            stop_asked: false,
            armed: false,
        }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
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
        } else if self.cancelled.load(Ordering::Relaxed) {
            Some(Halt::Stopped("crfdr_cancel"))
        } else {
            (self.seconds() >= self.max_seconds).then_some(Halt::OutOfTime)
        }
    }
}
