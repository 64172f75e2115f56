//! The handle, and the guard that every export runs under.

use std::ffi::{CStr, c_char};
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock, TryLockError, TryLockResult};

use super::codes::{CRFDR_GENERAL, CRFDR_OK, code_of, crfdr_error, crfdr_structure, structure_of};
use super::floats::without_traps;
use super::pointers::{positive, required, result};
use super::text::{Text, copy_text, print_line};
use crate::error::{Error, ErrorKind, contain};
use crate::solver::{Canceller, Solver};

const BUSY: &CStr = c"the solver is busy: only crfdr_cancel may be called from one of its callbacks, or from another thread during a call";

thread_local! {
    /// The message of this thread's latest failed call that had no handle.
    static ORPHAN: Text = const { Text::new([0; _]) };
}

/// A problem, its options and its current point.
// Exports only ever take a shared reference to this, so crfdr_cancel aliases nothing mutable.
pub struct crfdr_solver {
    solver: RwLock<Solver<'static>>,
    canceller: Canceller,
    message: Mutex<Text>,
}

impl crfdr_solver {
    fn message(&self) -> MutexGuard<'_, Text> {
        self.message.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn unless_busy<G>(attempt: TryLockResult<G>) -> Result<G, Error> {
    match attempt {
        Ok(guard) => Ok(guard),
        Err(TryLockError::Poisoned(poisoned)) => Ok(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => Err(Error::new(ErrorKind::Busy, BUSY.to_string_lossy())),
    }
}

/// Runs `work` so that nothing unwinds out of it, and turns its error into a message and a code.
pub fn guard(
    handle: Option<&crfdr_solver>,
    work: impl FnOnce() -> Result<(), Error>,
) -> crfdr_error {
    let Err(error) = without_traps(|| contain(work)) else {
        return CRFDR_OK;
    };
    match handle {
        // The call that holds the handle owns its message.
        Some(_) if error.kind() == ErrorKind::Busy => {}
        Some(handle) => _ = copy_text(&handle.message(), &error.to_string()),
        None => _ = ORPHAN.with(|text| copy_text(text, &error.to_string())),
    }
    code_of(error.kind())
}

/// Runs `work` with sole use of the solver. `s` must be null or a live handle.
pub unsafe fn change(
    s: *const crfdr_solver,
    work: impl FnOnce(&mut Solver<'static>) -> Result<(), Error>,
) -> crfdr_error {
    // SAFETY: on the caller's terms.
    let handle = unsafe { s.as_ref() };
    guard(handle, || {
        work(&mut *unless_busy(
            required("the solver s", handle)?.solver.try_write(),
        )?)
    })
}

/// Runs `work` beside other readers. `s` must be null or a live handle.
pub unsafe fn read(
    s: *const crfdr_solver,
    work: impl FnOnce(&Solver) -> Result<(), Error>,
) -> crfdr_error {
    // SAFETY: on the caller's terms.
    let handle = unsafe { s.as_ref() };
    guard(handle, || {
        work(&*unless_busy(
            required("the solver s", handle)?.solver.try_read(),
        )?)
    })
}

pub fn into_handle(mut solver: Solver<'static>) -> *mut crfdr_solver {
    let message = Text::new([0; _]);
    copy_text(&message, solver.message());
    solver.set_log(Box::new(print_line));
    Box::into_raw(Box::new(crfdr_solver {
        canceller: solver.canceller(),
        solver: RwLock::new(solver),
        message: Mutex::new(message),
    }))
}

/// Creates a solver for m-by-n matrices of rank at most max_rank, which is from 1 to min(m, n).
/// On failure *out is NULL, and crfdr_message(NULL) has the cause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_new(
    m: i64,
    n: i64,
    max_rank: i64,
    out: *mut *mut crfdr_solver,
) -> crfdr_error {
    // SAFETY: on the same terms.
    unsafe { crfdr_new_structured(m, n, max_rank, CRFDR_GENERAL, out) }
}

/// As crfdr_new, for the matrices that have this structure.
/// Complex: every array of entries of X, of the gradient, of a factor or of a block holds pairs of
/// doubles, as double complex does, and its size counts pairs. f, weights and singular values stay
/// real. A transpose is the conjugate one, and df = Re <gradient, dX>.
/// Positive semidefinite: m = n and X = Y Y'. Callbacks get equal factors, except in the further
/// columns of a lifted one. The library takes the Hermitian part of any gradient, and projects a
/// start onto the set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_new_structured(
    m: i64,
    n: i64,
    max_rank: i64,
    structure: crfdr_structure,
    out: *mut *mut crfdr_solver,
) -> crfdr_error {
    guard(None, || {
        // SAFETY: the caller passes null or room for a pointer.
        let out = unsafe { result("out", out) }?;
        *out = std::ptr::null_mut();
        let (m, n) = (positive("m", m)?, positive("n", n)?);
        let (max_rank, structure) = (positive("max_rank", max_rank)?, structure_of(structure)?);
        *out = into_handle(Solver::new_structured(m, n, max_rank, structure)?);
        Ok(())
    })
}

/// Frees a solver. NULL is fine. A busy solver is left alone: free it once its call has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_free(s: *mut crfdr_solver) {
    // SAFETY: the caller passes null or a live handle, which came from a Box. No call is using it
    // if it can be locked, and the caller promises that none will.
    unsafe {
        if !s.is_null() && change(s, |_| Ok(())) == CRFDR_OK {
            drop(Box::from_raw(s));
        }
    }
}

/// Why the last call failed or the solve ended. Never NULL. The text belongs to the solver, and
/// changes with its next failed call or solve. With NULL: why this thread's last call without a
/// solver failed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_message(s: *const crfdr_solver) -> *const c_char {
    // SAFETY: the caller passes null or a live handle.
    match unsafe { s.as_ref() } {
        None => ORPHAN.with(|text| text.as_ptr().cast_const().cast()),
        Some(handle) if unless_busy(handle.solver.try_read()).is_err() => BUSY.as_ptr(),
        Some(handle) => handle.message().as_ptr().cast_const().cast(),
    }
}

/// Minimises from the current point, so a second call goes on where the first ended. Returns
/// CRFDR_OK for every status but CRFDR_FAILED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_solve(s: *mut crfdr_solver) -> crfdr_error {
    // SAFETY: the caller passes null or a live handle, and the closure runs only for a live one.
    unsafe {
        change(s, |solver| {
            solver.solve()?;
            copy_text(&(*s).message(), solver.message());
            Ok(())
        })
    }
}

/// Ends the running solve before its next evaluation, with CRFDR_STOPPED. Safe from another thread,
/// a callback or a signal handler. Has no effect on a solve that starts later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_cancel(s: *mut crfdr_solver) {
    // SAFETY: the caller passes null or a live handle.
    if let Some(handle) = unsafe { s.as_ref() } {
        handle.canceller.cancel();
    }
}
