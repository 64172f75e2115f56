//! Aligned, zeroed storage whose allocation fails with an error and not with an abort.

use std::hint::black_box;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering};

use bytemuck::Pod;

use super::memory::memory_limit;
use crate::error::{error, raise};

const CACHE_LINE: usize = 64;
const WORD: usize = size_of::<u64>();
const LARGE: usize = 1 << 20;
/// Kept free after every large allocation, for the small ones that Rust and faer abort on.
const HEADROOM: usize = 8 << 20;

/// A fixed-length array that starts on a cache line.
pub struct Buffer<T> {
    /// Words, since strides of a larger `T` cannot reach every line.
    storage: Vec<u64>,
    start: usize,
    len: usize,
    items: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    pub fn zeros(len: usize) -> Self {
        let bytes = len.saturating_mul(size_of::<T>());
        // Many small buffers would use up the headroom as surely as one large one.
        static UNCHECKED: AtomicUsize = AtomicUsize::new(0);
        if bytes >= LARGE || UNCHECKED.fetch_add(bytes, Ordering::Relaxed) >= LARGE {
            UNCHECKED.store(0, Ordering::Relaxed);
            ensure_room(bytes);
        }
        let slack = CACHE_LINE / WORD;
        let Ok(mut storage) = bytemuck::try_zeroed_vec::<u64>(bytes.div_ceil(WORD) + slack) else {
            out_of_memory(bytes)
        };
        prefer_huge_pages(bytemuck::cast_slice_mut(&mut storage));
        let start = storage.as_ptr().align_offset(CACHE_LINE).min(slack);
        Self { storage, start, len, items: PhantomData }
    }

    /// The items, which are run through twice.
    pub fn collect(items: impl Iterator<Item = T> + Clone) -> Self {
        let mut buffer = Self::zeros(items.clone().count());
        buffer.iter_mut().zip(items).for_each(|(to, x)| *to = x);
        buffer
    }

    /// Allocates `len` zeros unless the buffer has that length already.
    pub fn make(&mut self, len: usize) -> &mut [T] {
        if self.len != len {
            *self = Self::zeros(len);
        }
        self
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self { storage: Vec::new(), start: 0, len: 0, items: PhantomData }
    }
}

impl<T: Pod> From<&[T]> for Buffer<T> {
    fn from(items: &[T]) -> Self {
        let mut buffer = Self::default();
        buffer.make(items.len()).copy_from_slice(items);
        buffer
    }
}

impl<T: Pod> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.len);
        copy.copy_from_slice(self);
        copy
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];
    #[inline(always)]
    fn deref(&self) -> &[T] {
        const { assert!(align_of::<T>() <= align_of::<u64>()) };
        // SAFETY: `zeros` left room for `len` items from `start` on, in which any bits are a `T`.
        unsafe { std::slice::from_raw_parts(self.storage.as_ptr().add(self.start).cast(), self.len) }
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as for `deref`.
        unsafe { std::slice::from_raw_parts_mut(self.storage.as_mut_ptr().add(self.start).cast(), self.len) }
    }
}

/// Raises an out-of-memory error unless `bytes` could be allocated now. A system that overcommits
/// would grant more than it has and kill the process later, so what it has is a limit too.
pub fn ensure_room(bytes: usize) {
    if !has_room(bytes) {
        out_of_memory(bytes);
    }
}

pub fn has_room(bytes: usize) -> bool {
    let mut trial = Vec::<u8>::new();
    let wanted = bytes.saturating_add(HEADROOM);
    let granted = wanted <= memory_limit() && trial.try_reserve_exact(wanted).is_ok();
    drop(black_box(trial));
    granted && can_map(wanted)
}

/// What this thread's heap has free is of no use to another thread, which may have to ask the system.
#[cfg(unix)]
fn can_map(bytes: usize) -> bool {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: the mapping is new, and is removed untouched.
    unsafe {
        let address = libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0);
        address != libc::MAP_FAILED && libc::munmap(address, bytes) == 0
    }
}

#[cfg(not(unix))]
fn can_map(_: usize) -> bool {
    true
}

fn out_of_memory(bytes: usize) -> ! {
    let megabytes = bytes.div_ceil(1_000_000);
    raise(error!(OutOfMemory, "out of memory: cannot allocate {megabytes} MB"))
}

/// Huge pages spare the passes over the samples their TLB misses, and the set-up its page faults.
fn prefer_huge_pages(bytes: &mut [u8]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skip = bytes.as_ptr().align_offset(HUGE_PAGE);
    let len = bytes.len().saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies inside `bytes`, and this advice leaves its contents alone.
        unsafe {
            libc::madvise(bytes[skip..].as_mut_ptr().cast(), len, libc::MADV_HUGEPAGE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_of_any_size_start_on_a_cache_line() {
        for len in [1, 5, 1000, 100_000] {
            let quads = Buffer::<[f64; 4]>::zeros(len);
            let bytes = Buffer::<u8>::zeros(len);
            assert_eq!([quads.as_ptr().addr() % CACHE_LINE, bytes.as_ptr().addr() % CACHE_LINE], [0, 0]);
            assert_eq!([quads.len(), bytes.len()], [len, len]);
        }
    }
}
