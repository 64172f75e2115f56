//! The handle, and the guard that every export runs under.

use std::ffi::{CStr, c_char};
use std::rc::Rc;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock, TryLockError, TryLockResult};

use super::codes::{CRFDR_ERROR_BUSY, CRFDR_GENERAL, CRFDR_OK, code_of, crfdr_error, crfdr_structure, structure_of};
use super::floats::{Host, as_library};
use super::pointers::{positive, result};
use super::text::{Text, copy_text, print_line};
use crate::error::{Error, contain, error};
use crate::solver::{Canceller, Solver};

const BUSY: &CStr = c"the solver is busy: only crfdr_cancel may be called from one of its callbacks, or from another thread during a call";

thread_local! {
    /// The message of this thread's latest failed call that had no handle.
    static ORPHAN: Text = const { Text::new([0; _]) };
}

/// A problem, its options and its current point.
// Exports only ever take a shared reference to this, so crfdr_cancel aliases nothing mutable.
pub struct crfdr_solver {
    /// Once a call releases this, another thread may free the handle. So the release is the last
    /// thing that a call does to the handle.
    state: RwLock<State>,
    canceller: Canceller,
    /// For whoever holds `state`. Its own lock keeps two readers that fail apart.
    message: Mutex<Text>,
}

struct State {
    solver: Solver<'static>,
    /// Shared with the solver's callbacks. Like them, it is used only under the write lock.
    host: Rc<Host>,
}

impl crfdr_solver {
    fn message(&self) -> MutexGuard<'_, Text> {
        self.message.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets the message of a call that has succeeded, and still holds `state`.
    pub(super) fn announce(&self, text: &str) {
        copy_text(&self.message(), text);
    }

    /// Turns the outcome of a call that still holds `state` into a message and a code.
    fn conclude(&self, outcome: Result<(), Error>) -> crfdr_error {
        match outcome {
            Ok(()) => CRFDR_OK,
            Err(error) => report(&error, &self.message()),
        }
    }
}

/// A busy handle gets no message, since the call that holds it owns that.
fn unless_busy<G>(attempt: TryLockResult<G>) -> Option<G> {
    match attempt {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

fn report(error: &Error, message: &Text) -> crfdr_error {
    copy_text(message, &error.to_string());
    code_of(error.kind())
}

/// Runs `work`, which has no handle to take a message, so that nothing unwinds out of it. An error
/// becomes this thread's message and a code.
pub fn guard(host: &Host, work: impl FnOnce() -> Result<(), Error>) -> crfdr_error {
    match host.as_library(|| contain(work)) {
        Ok(()) => CRFDR_OK,
        Err(error) => ORPHAN.with(|message| report(&error, message)),
    }
}

pub fn refuse_null(name: &str) -> crfdr_error {
    guard(&Host::default(), || Err(error!(InvalidArgument, "{name} is NULL")))
}

/// Runs `work` with sole use of the solver. `s` must be null or a live handle.
pub unsafe fn change(
    s: *const crfdr_solver,
    work: impl FnOnce(&mut Solver<'static>) -> Result<(), Error>,
) -> crfdr_error {
    // SAFETY: on the caller's terms.
    unsafe { change_with_host(s, |solver, _| work(solver)) }
}

/// As [`change`], for work that gives the solver a callback.
pub unsafe fn change_with_host(
    s: *const crfdr_solver,
    work: impl FnOnce(&mut Solver<'static>, &Rc<Host>) -> Result<(), Error>,
) -> crfdr_error {
    // SAFETY: on the caller's terms.
    let Some(handle) = (unsafe { s.as_ref() }) else {
        return refuse_null("the solver s");
    };
    let Some(mut state) = unless_busy(handle.state.try_write()) else {
        return CRFDR_ERROR_BUSY;
    };
    let State { solver, host } = &mut *state;
    let outcome = host.as_library(|| contain(|| work(solver, host)));
    handle.conclude(outcome)
}

/// Runs `work` beside other readers. `s` must be null or a live handle.
pub unsafe fn read(s: *const crfdr_solver, work: impl FnOnce(&Solver) -> Result<(), Error>) -> crfdr_error {
    // SAFETY: on the caller's terms.
    let Some(handle) = (unsafe { s.as_ref() }) else {
        return refuse_null("the solver s");
    };
    let Some(state) = unless_busy(handle.state.try_read()) else {
        return CRFDR_ERROR_BUSY;
    };
    let outcome = as_library(|| contain(|| work(&state.solver)));
    handle.conclude(outcome)
}

pub fn into_handle(mut solver: Solver<'static>) -> *mut crfdr_solver {
    let message = Text::new([0; _]);
    copy_text(&message, solver.message());
    solver.set_log(Box::new(print_line));
    Box::into_raw(Box::new(crfdr_solver {
        canceller: solver.canceller(),
        state: RwLock::new(State { solver, host: Rc::default() }),
        message: Mutex::new(message),
    }))
}

/// Creates a solver for m-by-n matrices of rank at most max_rank, which is from 1 to min(m, n).
/// On failure *out is NULL, and crfdr_message(NULL) has the cause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_new(m: i64, n: i64, max_rank: i64, out: *mut *mut crfdr_solver) -> crfdr_error {
    // SAFETY: on the same terms.
    unsafe { crfdr_new_structured(m, n, max_rank, CRFDR_GENERAL, out) }
}

/// As crfdr_new, for the matrices that have this structure.
/// Complex: every array of entries of X, of the gradient, of a factor or of a block holds pairs of
/// doubles, as double complex does, and its size counts pairs. f, weights and singular values stay
/// real. A transpose is the conjugate one, and df = Re <gradient, dX>.
/// Positive semidefinite: m = n and X = Y Y'. Callbacks get equal factors, also in the further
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
    guard(&Host::default(), || {
        // SAFETY: the caller passes null or room for a pointer.
        let out = unsafe { result("out", out) }?;
        *out = std::ptr::null_mut();
        let m = positive("m", m)?;
        let n = positive("n", n)?;
        let max_rank = positive("max_rank", max_rank)?;
        let structure = structure_of(structure)?;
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
    let Some(handle) = (unsafe { s.as_ref() }) else {
        return ORPHAN.with(|text| text.as_ptr().cast_const().cast());
    };
    let Some(_state) = unless_busy(handle.state.try_read()) else {
        return BUSY.as_ptr();
    };
    handle.message().as_ptr().cast_const().cast()
}

/// Minimises from the current point, so a second call goes on where the first ended. Returns
/// CRFDR_OK for every status but CRFDR_FAILED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_solve(s: *mut crfdr_solver) -> crfdr_error {
    // SAFETY: the caller passes null or a live handle, and the closure runs only for a live one.
    unsafe {
        change(s, |solver| {
            solver.solve()?;
            (*s).announce(solver.message());
            Ok(())
        })
    }
}

/// Ends the running solve with CRFDR_STOPPED, and discards an evaluation that is under way. Safe from
/// another thread, a callback or a signal handler. Has no effect on a solve that starts later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_cancel(s: *mut crfdr_solver) {
    // SAFETY: the caller passes null or a live handle.
    if let Some(handle) = unsafe { s.as_ref() } {
        handle.canceller.cancel();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicPtr, Ordering};
    use std::sync::mpsc::channel;
    use std::thread;
    use std::time::Duration;

    use super::*;

    /// Ample for a thread to run from its signal to the message.
    const PATIENCE: Duration = Duration::from_millis(200);

    /// Whether `crfdr_free` would be refused while `call` waits to reach the message. The call
    /// gets a live handle, and a function to call just before it needs the message.
    fn is_busy_at_the_message(call: fn(*const crfdr_solver, &dyn Fn())) -> bool {
        let s = into_handle(Solver::new(2, 2, 1).unwrap());
        let shared = AtomicPtr::new(s);
        // SAFETY: it is live until the end of this function.
        let handle = unsafe { &*s };
        let (sender, receiver) = channel();
        let is_busy = thread::scope(|scope| {
            let _message = handle.message();
            scope.spawn(|| call(shared.load(Ordering::Relaxed), &|| sender.send(()).unwrap()));
            receiver.recv().unwrap();
            // `crfdr_message` can only signal before it takes the lock, so a slow thread gets more time.
            (0..25).any(|_| {
                thread::sleep(PATIENCE);
                handle.state.try_write().is_err()
            })
        });
        // SAFETY: the other thread has ended.
        unsafe { crfdr_free(s) };
        is_busy
    }

    fn fail(signal: &dyn Fn()) -> Result<(), Error> {
        signal();
        Err(error!(InvalidArgument, "a mistake"))
    }

    #[test]
    fn a_failed_change_holds_the_handle_until_its_message_is_written() {
        assert!(is_busy_at_the_message(|s, signal| {
            // SAFETY: the handle is live.
            unsafe { change(s, |_| fail(signal)) };
        }));
    }

    #[test]
    fn a_failed_read_holds_the_handle_until_its_message_is_written() {
        assert!(is_busy_at_the_message(|s, signal| {
            // SAFETY: the handle is live.
            unsafe { read(s, |_| fail(signal)) };
        }));
    }

    #[test]
    fn the_handle_is_held_while_its_message_is_looked_up() {
        assert!(is_busy_at_the_message(|s, signal| {
            signal();
            // SAFETY: the handle is live.
            unsafe { crfdr_message(s) };
        }));
    }
}
