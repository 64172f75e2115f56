//! The floating-point environment on each side of the C boundary.
//!
//! The library lets numbers overflow and then tests them, which kills a host that traps such
//! exceptions. So each call masks the traps, and each callback gets the host's environment back. A
//! worker thread starts within a call, and so has no traps either.

use std::cell::Cell;
use std::ffi::c_int;

/// Room for any system's `fenv_t`.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Environment([u8; 128]);

unsafe extern "C" {
    fn feholdexcept(saved: &mut Environment) -> c_int;
    fn fesetenv(saved: &Environment) -> c_int;
}

thread_local! {
    /// What the innermost call on this thread is to give back.
    static HOST: Cell<Environment> = const { Cell::new(Environment([0; _])) };
}

/// Masks all traps, and returns the environment as it was.
fn hold() -> Environment {
    let mut saved = Environment([0; _]);
    // SAFETY: there is room for what it writes.
    unsafe { feholdexcept(&mut saved) };
    saved
}

/// Runs `work`, which must not unwind, with all traps masked. The host sees none of its flags.
pub fn without_traps<T>(work: impl FnOnce() -> T) -> T {
    let outer = HOST.replace(hold());
    let result = work();
    // SAFETY: `hold` wrote it.
    unsafe { fesetenv(&HOST.replace(outer)) };
    result
}

/// Runs a callback of the host's, from within [`without_traps`]. What it changes stays changed.
pub fn as_host<T>(callback: impl FnOnce() -> T) -> T {
    // SAFETY: `hold` wrote it.
    unsafe { fesetenv(&HOST.get()) };
    let result = callback();
    HOST.set(hold());
    result
}
