//! The exports that store and restore a model's offsets, and apply a model to new rows.

use super::codes::crfdr_error;
use super::handle::{change, crfdr_solver, into_handle, read};
use super::pointers::{input, optional_input, optional_output, positions, positive, result, sample_count};

/// Writes m row offsets, n column offsets and n column scales. A prediction is
/// column_offsets[j] + column_scales[j] * (row_offsets[i] + X_ij): crfdr_get_entries returns
/// predictions, and crfdr_get_factors returns X. Unused parts read as 0, 0 and 1. Any may be NULL.
#[unsafe(no_mangle)]
#[allow(rustdoc::broken_intra_doc_links)]
pub unsafe extern "C" fn crfdr_get_offsets(
    s: *const crfdr_solver,
    row_offsets: *mut f64,
    column_offsets: *mut f64,
    column_scales: *mut f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            let (m, n) = solver.shape();
            solver.offsets(
                optional_output("row_offsets", row_offsets, m)?,
                optional_output("column_offsets", column_offsets, n)?,
                optional_output("column_scales", column_scales, n)?,
            )
        })
    }
}

/// With crfdr_set_start, restores a model that the caller has stored. NULL stands for 0, 0 and 1.
/// The next solve replaces all three with what its options call for.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_offsets(
    s: *mut crfdr_solver,
    row_offsets: *const f64,
    column_offsets: *const f64,
    column_scales: *const f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let (m, n) = solver.shape();
            solver.set_offsets(
                optional_input("row_offsets", row_offsets, m)?,
                optional_input("column_offsets", column_offsets, n)?,
                optional_input("column_scales", column_scales, n)?,
            )
        })
    }
}

/// Writes the numbers of samples in the m rows and the n columns that option nuclear_balance rests on.
/// All are 0 after a solve without that option. Either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_counts(
    s: *const crfdr_solver,
    row_counts: *mut i64,
    column_counts: *mut i64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            let (m, n) = solver.shape();
            solver.counts(
                optional_output("row_counts", row_counts, m)?,
                optional_output("column_counts", column_counts, n)?,
            )
        })
    }
}

/// Restores what crfdr_get_counts wrote. A stored model needs it to fold rows in under a nuclear_balance.
/// The next solve replaces both.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_counts(
    s: *mut crfdr_solver,
    row_counts: *const i64,
    column_counts: *const i64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let (m, n) = solver.shape();
            solver.set_counts(input("row_counts", row_counts, m)?, input("column_counts", column_counts, n)?)
        })
    }
}

/// Fits new_rows rows that s has never seen, given count of their entries, with the columns' side of
/// s held fixed and under its loss and penalties. weights may be NULL. *out is a new solved handle
/// of size new_rows-by-n, which the caller reads and frees. On failure *out is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_fold_in(
    s: *const crfdr_solver,
    new_rows: i64,
    count: i64,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
    values: *const f64,
    weights: *const f64,
    out: *mut *mut crfdr_solver,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        let out = result("out", out).map(|out| {
            *out = std::ptr::null_mut();
            out
        });
        read(s, |solver| {
            let out = out?;
            let count = sample_count(count)?;
            *out = into_handle(solver.fold_in(
                positive("new_rows", new_rows)?,
                positions(count, rows, cols, index_base)?,
                input("values", values, count)?,
                optional_input("weights", weights, count)?,
            )?);
            Ok(())
        })
    }
}
