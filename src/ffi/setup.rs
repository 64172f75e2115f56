//! The exports that set a problem up.

use std::ffi::{c_char, c_void};

use super::callbacks::{
    Foreign, ValueAndGradient, crfdr_cone_fn, crfdr_factored_value_fn, crfdr_gradient_fn, crfdr_gradient_product_fn,
    crfdr_lifted_fn, crfdr_load_fn, crfdr_log_fn, crfdr_parameter_gradient_fn, crfdr_preconditioner_fn,
    crfdr_progress_fn, crfdr_stage_fn, crfdr_sum_fn, crfdr_value_fn,
};
use super::codes::crfdr_error;
use super::handle::{change, change_with_host, crfdr_solver};
use super::pointers::{input, optional_input, positions, required, sample_count, size, text};
use crate::error::{Error, ensure};
use crate::runtime::ensure_room;
use crate::solver::ensure_constraint_count;

fn both<F: Copy, G: Copy>(f: Option<F>, grad: Option<G>) -> Result<ValueAndGradient<Option<F>, Option<G>>, Error> {
    required("f", f)?;
    required("grad", grad)?;
    Ok(ValueAndGradient { value: f, gradient: grad })
}

/// Sets f and its gradient as functions of the whole of X: x and gradient are m-by-n.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_dense_objective(
    s: *mut crfdr_solver,
    f: crfdr_value_fn,
    grad: crfdr_gradient_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe { change_with_host(s, |solver, host| solver.set_dense_objective(Foreign::new(both(f, grad)?, user, host))) }
}

/// Sets an f that depends on count entries of X: x and gradient hold those, in the order of rows
/// and cols. index_base is the index of the first row and column, 0 or 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_sampled_objective(
    s: *mut crfdr_solver,
    count: i64,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
    f: crfdr_value_fn,
    grad: crfdr_gradient_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let positions = positions(sample_count(count)?, rows, cols, index_base)?;
            solver.set_sampled_objective(positions, Foreign::new(both(f, grad)?, user, host))
        })
    }
}

/// Sets f as a function of factors of X, and its gradient through products.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_factored_objective(
    s: *mut crfdr_solver,
    f: crfdr_factored_value_fn,
    grad: crfdr_gradient_product_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| solver.set_factored_objective(Foreign::new(both(f, grad)?, user, host)))
    }
}

/// Sets f as one function of factors of X, which also gives its gradients with respect to them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_lifted_objective(
    s: *mut crfdr_solver,
    f: crfdr_lifted_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            required("f", f)?;
            solver.set_lifted_objective(Foreign::new(f, user, host))
        })
    }
}

/// Sets f(X) = Re <C, X> for a sparse C with count entries. Those at one position add up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_linear_objective(
    s: *mut crfdr_solver,
    count: i64,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
    values: *const f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let count = sample_count(count)?;
            let positions = positions(count, rows, cols, index_base)?;
            solver.set_linear_objective(positions, input("values", values, count * solver.structure().parts())?)
        })
    }
}

/// Asks for lower[c] <= Re <A_c, X> <= upper[c], for each of so many constraints, in the place of any
/// earlier ones. Entry t of count belongs to A_c with c = which[t], which counts from index_base too.
/// A bound may be infinite. With 0 constraints it removes them all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_constraints(
    s: *mut crfdr_solver,
    constraints: i64,
    count: i64,
    which: *const i64,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
    coefficients: *const f64,
    lower: *const f64,
    upper: *const f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let constraints = size("constraints", constraints)?;
            ensure_constraint_count(constraints)?;
            let count = sample_count(count)?;
            solver.set_constraints(
                input("which", which, count)?,
                positions(count, rows, cols, index_base)?,
                input("coefficients", coefficients, count * solver.structure().parts())?,
                input("lower", lower, constraints)?,
                input("upper", upper, constraints)?,
            )
        })
    }
}

/// Sets f to the sum of weight * loss(entry, value) over count samples, in any order. A position
/// that occurs twice is two terms. weights may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_sampled_data(
    s: *mut crfdr_solver,
    count: i64,
    rows: *const i64,
    cols: *const i64,
    index_base: i32,
    values: *const f64,
    weights: *const f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let count = sample_count(count)?;
            let positions = positions(count, rows, cols, index_base)?;
            solver.set_sampled_data(
                positions,
                input("values", values, count * solver.structure().parts())?,
                optional_input("weights", weights, count)?,
            )
        })
    }
}

/// Sets f to the sum of weight * loss(entry, value) over an m-by-n array, in which NaN marks a
/// missing entry. weights is m-by-n or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_dense_data(
    s: *mut crfdr_solver,
    values: *const f64,
    weights: *const f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let len = solver.shape().0.saturating_mul(solver.shape().1);
            // An array that cannot exist must not be read.
            let doubles = len.saturating_mul(solver.structure().parts());
            ensure_room(doubles.saturating_mul(size_of::<f64>()));
            solver.set_dense_data(input("values", values, doubles)?, optional_input("weights", weights, len)?)
        })
    }
}

/// Gives f count further real unknowns, which are fitted together with X. They begin at start, and f
/// never sees one outside its bounds. Either bound may be NULL. With count 0 it removes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_parameters(
    s: *mut crfdr_solver,
    count: i64,
    start: *const f64,
    lower: *const f64,
    upper: *const f64,
    load: crfdr_load_fn,
    gradient: crfdr_parameter_gradient_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let count = size("count", count)?;
            // An array that cannot exist must not be read.
            ensure_room(count.saturating_mul(3 * size_of::<f64>()));
            if count > 0 {
                required("load", load)?;
                required("gradient", gradient)?;
            }
            solver.set_parameters(
                input("start", start, count)?,
                optional_input("lower", lower, count)?,
                optional_input("upper", upper, count)?,
                Foreign::new((load, gradient), user, host),
            )
        })
    }
}

/// Sets an option that takes a number, such as "tolerance".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_number(s: *mut crfdr_solver, option: *const c_char, value: f64) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe { change(s, |solver| solver.set_number(&text("option", option)?, value)) }
}

/// Sets an option that takes one of several words, such as "method".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_choice(
    s: *mut crfdr_solver,
    option: *const c_char,
    value: *const c_char,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe { change(s, |solver| solver.set_choice(&text("option", option)?, &text("value", value)?)) }
}

/// Makes left * right' the current point. left is m-by-k and right is n-by-k, with
/// 0 <= k <= max_rank; any factors will do. Without this call a solver starts at 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_start(
    s: *mut crfdr_solver,
    k: i64,
    left: *const f64,
    right: *const f64,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change(s, |solver| {
            let (m, n) = solver.shape();
            let max_rank = solver.max_rank();
            let k = size("k", k)?;
            ensure!(k <= max_rank, InvalidArgument, "k is {k}, but must be from 0 to max_rank = {max_rank}");
            let width = k * solver.structure().parts();
            solver.set_start(
                k,
                input("left", left, m.saturating_mul(width))?,
                input("right", right, n.saturating_mul(width))?,
            )
        })
    }
}

/// Sets the function to call after every iteration. NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_progress(
    s: *mut crfdr_solver,
    callback: crfdr_progress_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let foreign = Foreign::new(callback, user, host);
            solver.set_progress_with_point(Some(Box::new(move |progress, point| foreign.call(progress, point))));
            Ok(())
        })
    }
}

/// Sends the verbose log to a function. NULL returns it to stdout.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_log(s: *mut crfdr_solver, callback: crfdr_log_fn, user: *mut c_void) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let foreign = Foreign::new(callback, user, host);
            solver.set_log(Box::new(move |line| foreign.call(line)));
            Ok(())
        })
    }
}

/// Sets the function that chooses the next bound when initial_rank is above 0. NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_stage(
    s: *mut crfdr_solver,
    callback: crfdr_stage_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let foreign = Foreign::new(callback, user, host);
            solver.set_stage(callback.map(|_| Box::new(move |stage: &crate::Stage| foreign.call(stage)) as _));
            Ok(())
        })
    }
}

/// Puts the caller's cone in the place of the option "cone". Each projection G must satisfy
/// <G, -gradient> >= max(kappa1 |gradient|^2, |G|^2), with kappa1 in (0, 1], or the solve fails.
/// NULL returns to the option.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_cone(
    s: *mut crfdr_solver,
    callback: crfdr_cone_fn,
    kappa1: f64,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            if callback.is_some() {
                return solver.set_cone(Foreign::new(callback, user, host), kappa1);
            }
            solver.clear_cone();
            Ok(())
        })
    }
}

/// Makes f the sum of every process's own f. All processes then make the same calls of
/// crfdr_solve, crfdr_check_gradient and crfdr_measure_stationarity. NULL returns to one process.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_sum(s: *mut crfdr_solver, callback: crfdr_sum_fn, user: *mut c_void) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let foreign = Foreign::new(callback, user, host);
            solver.set_sum(callback.map(|_| Box::new(move |buffer: &mut [f64]| foreign.call(buffer)) as _));
            Ok(())
        })
    }
}

/// Lets a preconditioner guide method auto on a callback objective. A bad one costs time at most,
/// and the message says if it was set aside. NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_set_preconditioner(
    s: *mut crfdr_solver,
    callback: crfdr_preconditioner_fn,
    user: *mut c_void,
) -> crfdr_error {
    // SAFETY: on the header's terms.
    unsafe {
        change_with_host(s, |solver, host| {
            let foreign = Foreign::new(callback, user, host);
            solver.set_preconditioner(callback.map(|_| Box::new(foreign) as _));
            Ok(())
        })
    }
}
