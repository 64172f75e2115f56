//! The numbers and names of errors, statuses, options and infos.

use std::ffi::{CStr, c_char};
use std::ptr::null;

use super::text::{Text, copy_text};
use crate::error::{Error, ErrorKind, contain, error};
use crate::linalg::Structure;
use crate::solver::{INFO, TABLE};

/// The version of this header. crfdr_version gives that of the library, which may be later.
pub const CRFDR_VERSION_MAJOR: i32 = 0;
/// It rises when the interface grows.
pub const CRFDR_VERSION_MINOR: i32 = 3;
/// It rises when only faults are corrected.
pub const CRFDR_VERSION_PATCH: i32 = 0;

const _: () = {
    const fn is(text: &str, number: i32) -> bool {
        matches!(i32::from_str_radix(text, 10), Ok(found) if found == number)
    }
    assert!(is(env!("CARGO_PKG_VERSION_MAJOR"), CRFDR_VERSION_MAJOR));
    assert!(is(env!("CARGO_PKG_VERSION_MINOR"), CRFDR_VERSION_MINOR));
    assert!(is(env!("CARGO_PKG_VERSION_PATCH"), CRFDR_VERSION_PATCH));
};

/// The result of a call: CRFDR_OK, or one of the CRFDR_ERROR constants. crfdr_message has the cause.
pub type crfdr_error = i32;
/// The call succeeded.
pub const CRFDR_OK: crfdr_error = 0;
/// An argument is null, out of range or not finite.
pub const CRFDR_ERROR_INVALID_ARGUMENT: crfdr_error = 1;
/// No option, choice or info has that name.
pub const CRFDR_ERROR_UNKNOWN_NAME: crfdr_error = 2;
/// The objective is missing, or the options contradict each other.
pub const CRFDR_ERROR_INVALID_SETUP: crfdr_error = 3;
/// A callback ended the solve, or broke its contract.
pub const CRFDR_ERROR_CALLBACK: crfdr_error = 4;
/// The gradient is unwritten, not finite, or not the gradient of f.
pub const CRFDR_ERROR_BAD_GRADIENT: crfdr_error = 5;
/// f is not defined at the start.
pub const CRFDR_ERROR_OUTSIDE_DOMAIN: crfdr_error = 6;
/// f is unbounded below.
pub const CRFDR_ERROR_UNBOUNDED: crfdr_error = 7;
/// The numbers left the range of a double, or a decomposition did not converge.
pub const CRFDR_ERROR_NUMERICAL: crfdr_error = 8;
/// The problem does not fit in memory.
pub const CRFDR_ERROR_OUT_OF_MEMORY: crfdr_error = 9;
/// The handle is in use: by the call that runs this callback, or by another thread.
pub const CRFDR_ERROR_BUSY: crfdr_error = 10;
/// Another process failed, or the processes disagree.
pub const CRFDR_ERROR_PROCESS: crfdr_error = 11;
/// A bug in this library. Please report the message.
pub const CRFDR_ERROR_INTERNAL: crfdr_error = 12;

/// How a solve ended.
pub type crfdr_status = i32;
/// No solve has run since the objective or the start was set.
pub const CRFDR_NOT_SOLVED: crfdr_status = 0;
/// Stationarity is within the tolerance.
pub const CRFDR_CONVERGED: crfdr_status = 1;
/// The objective is at most target_value.
pub const CRFDR_TARGET_REACHED: crfdr_status = 2;
/// The solve cannot go on, and convergence is not shown. The message names the cause: rounding, noise or
/// single precision in f, a kink, the edge of the domain, no minimiser, or a test that could not tell.
pub const CRFDR_PRECISION_LIMIT: crfdr_status = 3;
/// max_iterations or max_evaluations ran out.
pub const CRFDR_ITERATION_LIMIT: crfdr_status = 4;
/// max_seconds ran out.
pub const CRFDR_TIME_LIMIT: crfdr_status = 5;
/// The progress callback or crfdr_cancel ended the solve.
pub const CRFDR_STOPPED: crfdr_status = 6;
/// crfdr_solve returned an error. The best point so far is readable.
pub const CRFDR_FAILED: crfdr_status = 7;

/// Which matrices X may be.
pub type crfdr_structure = i32;
/// Any real matrix.
pub const CRFDR_GENERAL: crfdr_structure = 0;
/// Real, symmetric and positive semidefinite.
pub const CRFDR_PSD: crfdr_structure = 1;
/// Any complex matrix.
pub const CRFDR_COMPLEX: crfdr_structure = 2;
/// Complex, Hermitian and positive semidefinite.
pub const CRFDR_HERMITIAN_PSD: crfdr_structure = 3;

pub fn structure_of(code: crfdr_structure) -> Result<Structure, Error> {
    match code {
        CRFDR_GENERAL => Ok(Structure::General),
        CRFDR_PSD => Ok(Structure::Psd),
        CRFDR_COMPLEX => Ok(Structure::Complex),
        CRFDR_HERMITIAN_PSD => Ok(Structure::HermitianPsd),
        _ => Err(error!(
            InvalidArgument,
            "structure is {code}, but must be CRFDR_GENERAL, CRFDR_PSD, CRFDR_COMPLEX or CRFDR_HERMITIAN_PSD"
        )),
    }
}

pub fn code_of(kind: ErrorKind) -> crfdr_error {
    match kind {
        ErrorKind::InvalidArgument => CRFDR_ERROR_INVALID_ARGUMENT,
        ErrorKind::UnknownName => CRFDR_ERROR_UNKNOWN_NAME,
        ErrorKind::InvalidSetup => CRFDR_ERROR_INVALID_SETUP,
        ErrorKind::Callback => CRFDR_ERROR_CALLBACK,
        ErrorKind::BadGradient => CRFDR_ERROR_BAD_GRADIENT,
        ErrorKind::OutsideDomain => CRFDR_ERROR_OUTSIDE_DOMAIN,
        ErrorKind::Unbounded => CRFDR_ERROR_UNBOUNDED,
        ErrorKind::Numerical => CRFDR_ERROR_NUMERICAL,
        ErrorKind::OutOfMemory => CRFDR_ERROR_OUT_OF_MEMORY,
        ErrorKind::Busy => CRFDR_ERROR_BUSY,
        ErrorKind::Process => CRFDR_ERROR_PROCESS,
        ErrorKind::Internal => CRFDR_ERROR_INTERNAL,
    }
}

/// The library's version, such as "0.3.0".
#[unsafe(no_mangle)]
pub extern "C" fn crfdr_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The name of an error's constant, such as "CRFDR_ERROR_BUSY". Never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn crfdr_error_name(e: crfdr_error) -> *const c_char {
    let name = match e {
        CRFDR_OK => c"CRFDR_OK",
        CRFDR_ERROR_INVALID_ARGUMENT => c"CRFDR_ERROR_INVALID_ARGUMENT",
        CRFDR_ERROR_UNKNOWN_NAME => c"CRFDR_ERROR_UNKNOWN_NAME",
        CRFDR_ERROR_INVALID_SETUP => c"CRFDR_ERROR_INVALID_SETUP",
        CRFDR_ERROR_CALLBACK => c"CRFDR_ERROR_CALLBACK",
        CRFDR_ERROR_BAD_GRADIENT => c"CRFDR_ERROR_BAD_GRADIENT",
        CRFDR_ERROR_OUTSIDE_DOMAIN => c"CRFDR_ERROR_OUTSIDE_DOMAIN",
        CRFDR_ERROR_UNBOUNDED => c"CRFDR_ERROR_UNBOUNDED",
        CRFDR_ERROR_NUMERICAL => c"CRFDR_ERROR_NUMERICAL",
        CRFDR_ERROR_OUT_OF_MEMORY => c"CRFDR_ERROR_OUT_OF_MEMORY",
        CRFDR_ERROR_BUSY => c"CRFDR_ERROR_BUSY",
        CRFDR_ERROR_PROCESS => c"CRFDR_ERROR_PROCESS",
        CRFDR_ERROR_INTERNAL => c"CRFDR_ERROR_INTERNAL",
        _ => c"unknown error",
    };
    name.as_ptr()
}

/// The name of a status's constant, such as "CRFDR_CONVERGED". Never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn crfdr_status_name(st: crfdr_status) -> *const c_char {
    let name = match st {
        CRFDR_NOT_SOLVED => c"CRFDR_NOT_SOLVED",
        CRFDR_CONVERGED => c"CRFDR_CONVERGED",
        CRFDR_TARGET_REACHED => c"CRFDR_TARGET_REACHED",
        CRFDR_PRECISION_LIMIT => c"CRFDR_PRECISION_LIMIT",
        CRFDR_ITERATION_LIMIT => c"CRFDR_ITERATION_LIMIT",
        CRFDR_TIME_LIMIT => c"CRFDR_TIME_LIMIT",
        CRFDR_STOPPED => c"CRFDR_STOPPED",
        CRFDR_FAILED => c"CRFDR_FAILED",
        _ => c"unknown status",
    };
    name.as_ptr()
}

fn row<T>(table: &[T], index: i64) -> Option<&T> {
    table.get(usize::try_from(index).ok()?)
}

/// The name of the option with this index, counting from 0, or NULL past the last.
#[unsafe(no_mangle)]
pub extern "C" fn crfdr_option_name(index: i64) -> *const c_char {
    row(TABLE, index).map_or(null(), |spec| spec.name.as_ptr())
}

/// One line on the option with this index: its meaning, range and default. NULL past the last.
/// The text lasts until this thread calls the function again.
#[unsafe(no_mangle)]
pub extern "C" fn crfdr_option_help(index: i64) -> *const c_char {
    thread_local! {
        static TEXT: Text = const { Text::new([0; _]) };
    }
    let help = || Ok(row(TABLE, index).map_or(null(), |spec| TEXT.with(|text| copy_text(text, &spec.help()))));
    contain::<_, Error>(help).unwrap_or(null())
}

/// The name of the info with this index, counting from 0, or NULL past the last.
#[unsafe(no_mangle)]
pub extern "C" fn crfdr_info_name(index: i64) -> *const c_char {
    row(INFO, index).map_or(null(), |(name, _)| CStr::as_ptr(name))
}
