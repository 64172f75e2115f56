//! The exports that read or examine the current point.

use std::ffi::c_char;

use super::codes::{CRFDR_NOT_SOLVED, crfdr_error, crfdr_status};
use super::handle::{change, crfdr_solver, read};
use super::pointers::{optional_output, output, positions, result, size, text};
use crate::error::ensure;

/// How the latest solve ended. CRFDR_NOT_SOLVED if s is NULL or busy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_status(s: *const crfdr_solver) -> crfdr_status {
    let mut status = CRFDR_NOT_SOLVED;
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            status = solver.status() as crfdr_status;
            Ok(())
        });
    }
    status
}

/// The rank of the current point. -1 if s is NULL or busy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_rank(s: *const crfdr_solver) -> i64 {
    let mut rank = -1;
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            rank = solver.singular_values().len() as i64;
            Ok(())
        });
    }
    rank
}

/// Writes a figure of the latest solve, such as "value" or "iterations". One that no solve has
/// measured is NaN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_info(s: *const crfdr_solver, name: *const c_char, out: *mut f64) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            *result("out", out)? = solver.info(&text("name", name)?)?;
            Ok(())
        })
    }
}

/// Writes the thin SVD X = u * diag(sigma) * v' of the current point. The arrays hold capacity >=
/// rank columns, of which the first rank are written. Any of them may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_factors(
    s: *const crfdr_solver,
    capacity: i64,
    u: *mut f64,
    sigma: *mut f64,
    v: *mut f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            let (m, n) = solver.shape();
            let rank = solver.singular_values().len();
            ensure!(
                capacity >= rank as i64,
                InvalidArgument,
                "capacity is {capacity}, but must be at least the rank, {rank}"
            );
            let width = rank * solver.structure().parts();
            let u = optional_output("u", u, m * width)?;
            let sigma = optional_output("sigma", sigma, rank)?;
            let v = optional_output("v", v, n * width)?;
            if let Some(sigma) = sigma {
                sigma.copy_from_slice(solver.singular_values());
            }
            u.map_or(Ok(()), |u| solver.left_vectors(u))?;
            v.map_or(Ok(()), |v| solver.right_vectors(v))
        })
    }
}

/// Writes count entries of the current point to out. With offsets or scales they are the predictions
/// that crfdr_get_offsets describes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_entries(
    s: *const crfdr_solver,
    count: i64,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
    out: *mut f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            let count = size("count", count)?;
            solver.entries(
                positions(count, rows, cols, index_base)?,
                output("out", out, count.saturating_mul(solver.structure().parts()))?,
            )
        })
    }
}

/// Compares the gradient with finite differences of f near the current point, which stays as it
/// is. About 1e-6 or less means that they agree.
/// Where f has parameters it covers those too, and crfdr_message then says which part is wrong.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_check_gradient(s: *mut crfdr_solver, relative_error: *mut f64) -> crfdr_error {
    // SAFETY: on the header's terms, and the closure runs only for a live handle.
    unsafe {
        change(s, |solver| {
            let out = result("relative_error", relative_error)?;
            *out = solver.check_gradient()?;
            if !solver.parameters().is_empty() {
                (*s).announce(solver.message());
            }
            Ok(())
        })
    }
}

/// Writes the paper's exact s(X) at the current point, for matrices of rank at most rank_bound;
/// 0 means max_rank. Below that rank it takes a truncated SVD of the gradient. To certify another
/// solver's point, pass it to crfdr_set_start first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_measure_stationarity(
    s: *mut crfdr_solver,
    rank_bound: i64,
    out: *mut f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let out = result("out", out)?;
            let bound = size("rank_bound", rank_bound)?;
            *out = solver.stationarity(if bound == 0 { solver.max_rank() } else { bound })?;
            Ok(())
        })
    }
}

/// Writes a multiplier y for each linear constraint, so that the gradient plus the sum of y_c A_c is
/// stationary. y_c is positive only at an upper bound, and negative only at a lower. All are NaN before a solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_multipliers(s: *const crfdr_solver, multipliers: *mut f64) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe { read(s, |solver| solver.multipliers(output("multipliers", multipliers, solver.constraint_count())?)) }
}

/// Writes the further parameters of the current point.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_get_parameters(s: *const crfdr_solver, parameters: *mut f64) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        read(s, |solver| {
            output("parameters", parameters, solver.parameters().len())?.copy_from_slice(solver.parameters());
            Ok(())
        })
    }
}
