//! The floating-point environment on each side of the C boundary.
//!
//! The library lets numbers overflow and then tests them, which kills a host that traps such
//! exceptions. Its results must not depend on the host's rounding mode either. So each call masks
//! the traps, rounds to nearest and keeps subnormal numbers, and each callback gets the host's
//! environment back. A worker thread starts within a call, and so has the library's.

use std::cell::Cell;
use std::ffi::c_int;

/// Room for any system's `fenv_t`.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Fenv([u8; 128]);

/// C leaves the value open, but every C library for our processors has this one.
const FE_TONEAREST: c_int = 0;

unsafe extern "C" {
    fn feholdexcept(saved: &mut Fenv) -> c_int;
    fn fesetenv(saved: &Fenv) -> c_int;
    safe fn fegetround() -> c_int;
    safe fn fesetround(mode: c_int) -> c_int;
}

/// The register that controls arithmetic on doubles. C has no portable call for its flush-to-zero
/// bits, and does not promise that a `fenv_t` holds them.
#[cfg(target_arch = "x86_64")]
mod control {
    use std::arch::asm;

    pub type Register = u32;
    /// MXCSR with every trap masked.
    pub const STANDARD: Register = 0x1f80;

    pub fn get() -> Register {
        let mut bits = 0;
        // SAFETY: it writes four bytes, for which there is room.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut bits, options(nostack, preserves_flags)) };
        bits
    }

    /// `bits` must be `STANDARD`, or come from `get`.
    pub unsafe fn set(bits: Register) {
        // SAFETY: it reads four bytes, in which no reserved bit is set.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const bits, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    use std::arch::asm;

    pub type Register = u64;
    /// FPCR with no trap enabled.
    pub const STANDARD: Register = 0;

    pub fn get() -> Register {
        let bits;
        // SAFETY: any program may read this register.
        unsafe { asm!("mrs {}, fpcr", out(reg) bits, options(nostack, preserves_flags)) };
        bits
    }

    /// `bits` must be `STANDARD`, or come from `get`.
    pub unsafe fn set(bits: Register) {
        // SAFETY: any program may write this register, and no reserved bit is set.
        unsafe { asm!("msr fpcr, {}", in(reg) bits, options(nostack)) };
    }
}

/// Other processors keep the host's treatment of subnormal numbers.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub type Register = u8;
    pub const STANDARD: Register = 0;

    pub fn get() -> Register {
        STANDARD
    }

    pub unsafe fn set(_: Register) {}
}

/// The modes and flags that a thread had.
#[derive(Clone, Copy)]
struct Environment {
    fenv: Fenv,
    control: control::Register,
}

impl Environment {
    /// Gives this thread the library's environment, and returns the one that it had.
    fn set_aside() -> Self {
        let mut saved = Self { fenv: Fenv([0; _]), control: control::get() };
        // SAFETY: there is room for what it writes.
        unsafe { feholdexcept(&mut saved.fenv) };
        // To read a mode is much faster than to write it, and most hosts need no change.
        if fegetround() != FE_TONEAREST {
            fesetround(FE_TONEAREST);
        }
        if control::get() != control::STANDARD {
            // SAFETY: the value is one that it takes.
            unsafe { control::set(control::STANDARD) };
        }
        saved
    }

    fn restore(&self) {
        // SAFETY: `feholdexcept` wrote it.
        unsafe { fesetenv(&self.fenv) };
        if control::get() != self.control {
            // SAFETY: the value came from `get`.
            unsafe { control::set(self.control) };
        }
    }
}

/// Runs `work`, which must not unwind or call back, in the library's environment. The host sees
/// none of its flags.
pub fn as_library<T>(work: impl FnOnce() -> T) -> T {
    Host::default().as_library(work)
}

/// The host's environment while the library works on one handle, and nothing while the host runs.
///
/// It is not thread-local, since a host may move the call to another thread during a callback, and
/// the compiler may keep the address of a thread-local across that.
#[derive(Default)]
pub struct Host(Cell<Option<Environment>>);

impl Host {
    fn set_aside(&self) {
        self.0.set(Some(Environment::set_aside()));
    }

    fn restore(&self) {
        if let Some(environment) = self.0.take() {
            environment.restore();
        }
    }

    /// As [`as_library`], for work that may call back through [`Self::call_back`].
    pub fn as_library<T>(&self, work: impl FnOnce() -> T) -> T {
        self.set_aside();
        let result = work();
        self.restore();
        result
    }

    /// Runs a callback in the host's environment. What it changes stays changed, for the host alone.
    pub fn call_back<T>(&self, callback: impl FnOnce() -> T) -> T {
        self.restore();
        let result = callback();
        self.set_aside();
        result
    }
}
