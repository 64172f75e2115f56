//! Text on its way to C: strings that the caller reads, and lines for standard output.

use std::cell::Cell;
use std::ffi::{CString, c_char};

/// A C string that never moves, so a pointer to it cannot dangle while its owner lives. As a
/// thread-local it has no destructor, which would keep the library from being unloaded.
pub type Text = Cell<[u8; 1024]>;

pub fn copy_text(text: &Text, from: &str) -> *const c_char {
    let mut bytes = [0; _];
    let mut len = from.len().min(size_of::<Text>() - 1);
    while !from.is_char_boundary(len) {
        len -= 1;
    }
    bytes[..len].copy_from_slice(&from.as_bytes()[..len]);
    text.set(bytes);
    text.as_ptr().cast()
}

/// Prints through C's stdout, so that the log keeps its place among the host's own output.
pub fn print_line(line: &str) {
    if let Ok(line) = CString::new(line) {
        // SAFETY: the string outlives the call, and the stream is the C library's own.
        unsafe {
            libc::puts(line.as_ptr());
            // To flush all streams would wait for a thread that is reading one of them.
            libc::fflush(c_stdout());
        }
    }
}

#[cfg(not(windows))]
fn c_stdout() -> *mut libc::FILE {
    unsafe extern "C" {
        #[cfg_attr(any(target_vendor = "apple", target_os = "freebsd"), link_name = "__stdoutp")]
        static mut stdout: *mut libc::FILE;
    }
    // SAFETY: the C library sets it before any other code runs.
    unsafe { stdout }
}

#[cfg(windows)]
fn c_stdout() -> *mut libc::FILE {
    unsafe extern "C" {
        safe fn __acrt_iob_func(stream: u32) -> *mut libc::FILE;
    }
    __acrt_iob_func(1)
}
