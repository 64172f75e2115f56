//! The C interface: pointers to slices, callbacks to objectives, errors and panics to codes.
//!
//! Every export is unsafe on the same terms, which the header states: each pointer is null or
//! valid for the size that its comment gives, and a handle is null or comes from `crfdr_new`.
#![allow(non_camel_case_types)]

mod callbacks;
mod codes;
/// cbindgen:ignore
mod floats;
mod handle;
mod model;
mod pointers;
mod results;
mod setup;
mod text;
