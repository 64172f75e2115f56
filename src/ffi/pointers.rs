//! Every conversion of a C argument, each with a message that names it.
//!
//! The unsafe functions need a pointer that is null or valid for the stated length.

use std::borrow::Cow;
use std::ffi::{CStr, c_char};

use crate::error::{Error, ensure, error};
use crate::solver::{Positions, ensure_sample_count};

pub fn size(name: &str, value: i64) -> Result<usize, Error> {
    usize::try_from(value).map_err(|_| error!(InvalidArgument, "{name} is {value}, but must not be negative"))
}

/// A count that is checked before any array is read for that length.
pub fn sample_count(count: i64) -> Result<usize, Error> {
    let count = size("count", count)?;
    ensure_sample_count(count)?;
    Ok(count)
}

pub fn positive(name: &str, value: i64) -> Result<usize, Error> {
    ensure!(value > 0, InvalidArgument, "{name} is {value}, but must be at least 1");
    Ok(usize::try_from(value).unwrap_or(usize::MAX))
}

pub fn required<T>(name: &str, value: Option<T>) -> Result<T, Error> {
    value.ok_or_else(|| error!(InvalidArgument, "{name} is NULL"))
}

fn check<T>(name: &str, pointer: *const T, len: usize) -> Result<(), Error> {
    required(name, (!pointer.is_null()).then_some(()))?;
    ensure!(pointer.is_aligned(), InvalidArgument, "{name} is {pointer:p}, which is not aligned for its type");
    ensure!(
        len <= isize::MAX as usize / size_of::<T>(),
        InvalidArgument,
        "{name} would have {len} entries, more than any array can"
    );
    Ok(())
}

/// An empty array may be null.
pub unsafe fn input<'a, T>(name: &str, pointer: *const T, len: usize) -> Result<&'a [T], Error> {
    if len == 0 {
        return Ok(&[]);
    }
    check(name, pointer, len)?;
    // SAFETY: not null, aligned and of a possible size; the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts(pointer, len) })
}

pub unsafe fn optional_input<'a, T>(name: &str, pointer: *const T, len: usize) -> Result<Option<&'a [T]>, Error> {
    // SAFETY: on the caller's terms.
    (!pointer.is_null()).then(|| unsafe { input(name, pointer, len) }).transpose()
}

/// The array is only ever written. An empty one may be null.
pub unsafe fn output<'a, T>(name: &str, pointer: *mut T, len: usize) -> Result<&'a mut [T], Error> {
    if len == 0 {
        return Ok(&mut []);
    }
    check(name, pointer, len)?;
    // SAFETY: not null, aligned and of a possible size; the caller vouches for the rest.
    Ok(unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

pub unsafe fn optional_output<'a, T>(name: &str, pointer: *mut T, len: usize) -> Result<Option<&'a mut [T]>, Error> {
    // SAFETY: on the caller's terms.
    (!pointer.is_null()).then(|| unsafe { output(name, pointer, len) }).transpose()
}

pub unsafe fn result<'a, T>(name: &str, pointer: *mut T) -> Result<&'a mut T, Error> {
    // SAFETY: on the caller's terms.
    Ok(&mut unsafe { output(name, pointer, 1) }?[0])
}

pub unsafe fn text<'a>(name: &str, pointer: *const c_char) -> Result<Cow<'a, str>, Error> {
    check(name, pointer, 1)?;
    // SAFETY: not null; the caller vouches that it ends in a zero.
    Ok(unsafe { CStr::from_ptr(pointer) }.to_string_lossy())
}

pub unsafe fn positions<'a>(
    count: usize,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
) -> Result<Positions<'a>, Error> {
    // SAFETY: on the caller's terms.
    unsafe { Ok(Positions::new(input("rows", rows, count)?, input("cols", cols, count)?, index_base)) }
}
