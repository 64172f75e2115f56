//! The choice of instruction set, made at run time.

use pulp::{Arch, Simd, WithSimd};

/// Runs `work` with the best instruction set enabled. Mark it `#[inline(always)]`, with all that
/// it calls: code that is not inlined stays on the portable set.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    Arch::new().dispatch(work)
}

/// How many doubles the widest usable vector holds.
pub fn instruction_set() -> usize {
    struct Lanes;
    impl WithSimd for Lanes {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    Arch::new().dispatch(Lanes)
}

/// The widest instruction set whose vectors tile a row of `stride` doubles.
pub fn arch_for(stride: usize) -> Arch {
    if stride.is_multiple_of(instruction_set()) {
        return Arch::new();
    }
    #[cfg(target_arch = "x86_64")]
    if let (true, Some(avx2)) = (stride.is_multiple_of(4), pulp::x86::V3::try_new()) {
        return Arch::V3(avx2);
    }
    Arch::Scalar
}

/// The row length in memory for `columns` columns: whole vectors, except where that would
/// multiply the size of a very thin matrix.
pub fn padded(columns: usize) -> usize {
    match columns {
        0..=2 => columns.max(1),
        3..=24 => columns.next_multiple_of(4),
        _ => columns.next_multiple_of(8),
    }
}

/// Asks for the cache lines of something that will soon be needed. The address may be any.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        #[allow(unused_unsafe)]
        // SAFETY: a prefetch reads nothing, and SSE is part of x86-64.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(address.cast::<i8>().wrapping_add(offset));
        }
    }
}
