//! Errors of a call, and the other ways in which work ends early.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The kind of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is null, out of range or not finite.
    InvalidArgument,
    /// No option, choice or info has that name.
    UnknownName,
    /// The objective is missing, or the options contradict each other or the data.
    InvalidSetup,
    /// A callback ended the solve, or broke its contract.
    Callback,
    /// The gradient is unwritten, not finite, or not the gradient of f.
    BadGradient,
    /// f is not defined at the start.
    OutsideDomain,
    /// f is unbounded below.
    Unbounded,
    /// The numbers left the range of a double, or a decomposition did not converge.
    Numerical,
    /// The problem does not fit in memory.
    OutOfMemory,
    /// The solver is in use.
    Busy,
    /// Another process failed, or the processes disagree.
    Process,
    /// A bug in this library.
    Internal,
}

/// A failed call, with a message that names the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }

    /// What kind of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// `error!(Kind, "format", ...)` builds an [`Error`].
macro_rules! error {
    ($kind:ident, $($format:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::$kind, format!($($format)+))
    };
}

/// `ensure!(condition, Kind, "format", ...)` returns that error unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($format:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::error!($kind, $($format)+).into());
        }
    };
}
pub(crate) use {ensure, error};

/// Why a callback gives no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The point is outside the domain of f: the solver shortens its step.
    OutsideDomain,
    /// End the solve with an error that quotes this code.
    Abort(i32),
}

/// Why a solve cannot go on.
#[derive(Debug)]
pub(crate) enum Halt {
    Failed(Error),
    Stopped(&'static str),
    OutOfTime,
    OutOfEvaluations,
}

impl Halt {
    /// For a call that has no status to report.
    pub fn into_error(self) -> Error {
        match self {
            Self::Failed(error) => error,
            Self::Stopped(_) | Self::OutOfTime | Self::OutOfEvaluations => error!(Callback, "the call was cancelled"),
        }
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The result of any work inside a solve.
pub(crate) type Flow<T> = Result<T, Halt>;

/// Unwinds to the nearest [`contain`], without running the panic hook, so nothing is printed.
/// Failed allocations travel this way, which keeps a `Result` off every matrix operation.
pub(crate) fn raise(error: Error) -> ! {
    resume_unwind(Box::new(error))
}

/// Runs `work`, and turns a [`raise`] or a panic into an error.
pub(crate) fn contain<T, E: From<Error>>(work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let error = payload.downcast::<Error>().map(|error| *error);
        Err(E::from(error.unwrap_or_else(|payload| {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let text = text.or(payload.downcast_ref::<&str>().copied());
            error!(Internal, "panic: {}", text.unwrap_or("no message"))
        })))
    })
}

/// A number as one would type it.
pub fn short(x: f64) -> String {
    if x == 0.0 || (1e-3..1e9).contains(&x.abs()) { format!("{x}") } else { format!("{x:e}") }
}

/// Such as "1 row" or "3 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error_with_its_message() {
        let error = contain::<(), Error>(|| panic!("rank {}", 3)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert_eq!(error.to_string(), "panic: rank 3");
    }
}
