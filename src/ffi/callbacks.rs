//! The C callback types, and their adapters to the Rust ones.

use std::ffi::{CString, c_char, c_void};
use std::rc::Rc;

use super::codes::crfdr_error;
use super::floats::Host;
use super::handle::{guard, refuse_null};
use super::pointers::{input, optional_output, output, size};
use super::text::print_line;
use crate::error::{Refusal, ensure};
use crate::geometry::{Cone, GradientOperator, Projection};
use crate::minimise::{Progress, Stage};
use crate::objective::{EntryFunction, FactoredFunction, Factors, LiftedFunction, ParameterFunction, Preconditioner};
use crate::solver::BestPoint;

/// Writes f(x) to *value. Like every objective callback it returns 0 for success, a positive number
/// if the point is outside the domain of f, and a negative number to end the solve with an error.
pub type crfdr_value_fn = Option<unsafe extern "C" fn(x: *const f64, value: *mut f64, user: *mut c_void) -> i32>;

/// Writes every entry of the gradient. x is that of the latest value call.
pub type crfdr_gradient_fn = Option<unsafe extern "C" fn(x: *const f64, gradient: *mut f64, user: *mut c_void) -> i32>;

/// Writes f(left * right') to *value. left is m-by-k and right is n-by-k, with 0 <= k <= max_rank.
pub type crfdr_factored_value_fn = Option<
    unsafe extern "C" fn(k: i64, left: *const f64, right: *const f64, value: *mut f64, user: *mut c_void) -> i32,
>;

/// Writes gradient * block (transpose = 0) or gradient' * block (transpose = 1) to product. block
/// has p >= 1 columns. left and right are those of the latest value call.
pub type crfdr_gradient_product_fn = Option<
    unsafe extern "C" fn(
        k: i64,
        left: *const f64,
        right: *const f64,
        transpose: i32,
        p: i64,
        block: *const f64,
        product: *mut f64,
        user: *mut c_void,
    ) -> i32,
>;

/// Writes f(left * right') to *value, and its gradients with respect to left (m-by-k) and right
/// (n-by-k), which is what automatic differentiation gives. Both gradients are NULL when only the
/// value is wanted. k is max_rank, or one larger number that is fixed for the solver.
pub type crfdr_lifted_fn = Option<
    unsafe extern "C" fn(
        k: i64,
        left: *const f64,
        right: *const f64,
        value: *mut f64,
        left_gradient: *mut f64,
        right_gradient: *mut f64,
        user: *mut c_void,
    ) -> i32,
>;

/// Gives f its further parameters. It precedes each value call whose parameters differ from those of the
/// last, and the array is valid only during the call.
pub type crfdr_load_fn = Option<unsafe extern "C" fn(parameters: *const f64, user: *mut c_void) -> i32>;

/// Writes every entry of the gradient with respect to the parameters. It follows a gradient with
/// respect to X, at the same point.
pub type crfdr_parameter_gradient_fn = Option<unsafe extern "C" fn(gradient: *mut f64, user: *mut c_void) -> i32>;

/// H is the Hessian of f at the latest value call, or any positive definite likeness of it. basis has
/// k orthonormal columns, with 1 <= k <= max_rank. Writes the Z that solves, even roughly,
///   transpose = 0:  H[Z basis'] basis = block    (basis is n-by-k; block and Z are m-by-k)
///   transpose = 1:  H[basis Z']' basis = block   (basis is m-by-k; block and Z are n-by-k)
/// A negative result ends the solve with an error, and a positive one sets the preconditioner aside.
pub type crfdr_preconditioner_fn = Option<
    unsafe extern "C" fn(
        k: i64,
        basis: *const f64,
        transpose: i32,
        block: *const f64,
        z: *mut f64,
        user: *mut c_void,
    ) -> i32,
>;

/// The state after an iteration. The library owns it, and it grows only at its end.
#[repr(C)]
pub struct crfdr_progress {
    /// Counts from 1 in each solve.
    pub iteration: i64,
    /// The rank of the iterate.
    pub rank: i64,
    /// The lowest objective so far, penalties included.
    pub value: f64,
    /// An estimate within a cycle of method auto, and exact otherwise.
    pub stationarity: f64,
    /// The accepted step length.
    pub step: f64,
    /// Since the solve began.
    pub seconds: f64,
    /// max_rank, or the present bound of the rank-increasing algorithm.
    pub rank_bound: i64,
}

/// Called after every iteration. Returns non-zero to stop the solve.
pub type crfdr_progress_fn = Option<unsafe extern "C" fn(p: *const crfdr_progress, user: *mut c_void) -> i32>;

/// What the `crfdr_progress` of a callback is the start of.
#[repr(C)]
struct LentProgress<'a> {
    shown: crfdr_progress,
    point: &'a BestPoint<'a>,
    host: &'a Host,
}

/// For a progress callback, with the very pointer that it has got: writes the best point so far as
/// crfdr_get_factors does, and its parameters. Its rank is at most max_rank, and may differ from p->rank.
/// Any output may be NULL. After an error, crfdr_message(NULL) has the cause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_progress_point(
    p: *const crfdr_progress,
    capacity: i64,
    rank: *mut i64,
    u: *mut f64,
    sigma: *mut f64,
    v: *mut f64,
    parameters: *mut f64,
) -> crfdr_error {
    // SAFETY: a p that is not null is what `call` lent to this callback.
    let Some(lent) = (unsafe { p.cast::<LentProgress>().as_ref() }) else { return refuse_null("p") };
    guard(lent.host, || {
        lent.point.read(|point| {
            let found = point.sigma.len();
            let wants_factors = [u, sigma, v].iter().any(|array| !array.is_null());
            ensure!(
                capacity >= found as i64 || !wants_factors,
                InvalidArgument,
                "capacity is {capacity}, but must be at least the rank, {found}"
            );
            let parts = [
                ("u", u, point.u),
                ("sigma", sigma, point.sigma),
                ("v", v, point.v),
                ("parameters", parameters, point.parameters),
            ];
            // SAFETY: the caller vouches for the sizes of the arrays.
            unsafe {
                for (name, to, from) in parts {
                    optional_output(name, to, from.len())?.into_iter().for_each(|to| to.copy_from_slice(from));
                }
                optional_output("rank", rank, 1)?.into_iter().for_each(|rank| rank[0] = found as i64);
            }
            Ok(())
        })?
    })
}

/// Receives one line of the verbose log, without a newline.
pub type crfdr_log_fn = Option<unsafe extern "C" fn(line: *const c_char, user: *mut c_void)>;

/// Replaces buffer with its sum over all processes: an all-reduce in place, with the same result
/// on each. Returns non-zero on failure.
pub type crfdr_sum_fn = Option<unsafe extern "C" fn(buffer: *mut f64, count: i64, user: *mut c_void) -> i32>;

/// The end of a stage of the rank-increasing algorithm. The library owns it, and it grows only at
/// its end.
#[repr(C)]
pub struct crfdr_stage {
    /// Counts from 0.
    pub index: i64,
    /// The bound during this stage.
    pub rank_bound: i64,
    /// The rank of the point.
    pub rank: i64,
    /// The objective, penalties included.
    pub value: f64,
    /// For this stage's bound.
    pub stationarity: f64,
    /// What this stage had to reach.
    pub tolerance: f64,
    /// The point is u * diag(sigma) * v'. u is m-by-rank.
    pub u: *const f64,
    /// rank singular values.
    pub sigma: *const f64,
    /// n-by-rank.
    pub v: *const f64,
}

/// Chooses the next stage's bound, from stage->rank_bound to max_rank. *next_bound holds the
/// library's own choice on entry. Returns non-zero to end the solve with an error.
pub type crfdr_stage_fn =
    Option<unsafe extern "C" fn(stage: *const crfdr_stage, next_bound: *mut i64, user: *mut c_void) -> i32>;

/// The gradient at the current point, valid during one call of a crfdr_cone_fn.
pub struct crfdr_gradient {
    _opaque: (),
}

/// Writes a projection of the negative gradient onto the caller's cone as left * right', and the
/// number of their columns to *k. They arrive as zeros, m-by-capacity and n-by-capacity, where
/// capacity is the rank bound less the rank of X. Returns non-zero to end the solve with an error.
pub type crfdr_cone_fn = Option<
    unsafe extern "C" fn(
        gradient: *mut crfdr_gradient,
        capacity: i64,
        k: *mut i64,
        left: *mut f64,
        right: *mut f64,
        user: *mut c_void,
    ) -> i32,
>;

/// For a cone callback: writes gradient * block (transpose = 0) or gradient' * block (transpose = 1)
/// to product. block has p columns. On an error, return from the callback; crfdr_message(NULL) has
/// the cause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn crfdr_gradient_product(
    gradient: *mut crfdr_gradient,
    transpose: i32,
    p: i64,
    block: *const f64,
    product: *mut f64,
) -> crfdr_error {
    // SAFETY: a gradient that is not null is what `project` lent to this callback.
    let Some(lent) = (unsafe { gradient.cast::<LentGradient>().as_mut() }) else {
        return refuse_null("gradient");
    };
    guard(lent.host, || {
        let (m, n) = lent.operator.shape();
        let p = size("p", p)?;
        let (rows, inner) = if transpose == 0 { (m, n) } else { (n, m) };
        // SAFETY: the caller vouches for the sizes of the arrays.
        unsafe {
            let block = input("block", block, inner.saturating_mul(p))?;
            let product = output("product", product, rows.saturating_mul(p))?;
            lent.operator.product(transpose != 0, block, product)
        }
    })
}

/// What a `crfdr_gradient` points to. A product may call the objective's callbacks in turn.
struct LentGradient<'call, 'solve> {
    operator: &'call mut GradientOperator<'solve>,
    host: &'call Host,
}

/// One or two C functions and the caller's pointer. A function that is `None` has been refused or
/// replaced before this is used.
pub struct Foreign<F> {
    functions: F,
    user: *mut c_void,
    host: Rc<Host>,
}

impl<F> Foreign<F> {
    pub fn new(functions: F, user: *mut c_void, host: &Rc<Host>) -> Self {
        let host = Rc::clone(host);
        Self { functions, user, host }
    }

    fn outcome<G>(&self, function: Option<G>, call: impl FnOnce(G) -> i32) -> Result<(), Refusal> {
        match function.map_or(-1, |f| self.host.call_back(|| call(f))) {
            0 => Ok(()),
            1.. => Err(Refusal::OutsideDomain),
            code => Err(Refusal::Abort(code)),
        }
    }
}

impl<F: Copy> Foreign<Option<F>> {
    fn success(&self, call: impl FnOnce(F) -> i32) -> Result<(), i32> {
        let code = self.functions.map(|f| self.host.call_back(|| call(f)));
        code.filter(|&code| code != 0).map_or(Ok(()), Err)
    }
}

/// The two functions of an objective.
pub struct ValueAndGradient<F, G> {
    pub value: F,
    pub gradient: G,
}

// Each call below is sound because its arrays have the sizes that the callback's type promises, and
// they and its structs outlive it.

impl EntryFunction for Foreign<ValueAndGradient<crfdr_value_fn, crfdr_gradient_fn>> {
    fn value(&mut self, x: &[f64]) -> Result<f64, Refusal> {
        let mut value = f64::NAN;
        // SAFETY: as above.
        self.outcome(self.functions.value, |f| unsafe { f(x.as_ptr(), &mut value, self.user) }).map(|()| value)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<(), Refusal> {
        // SAFETY: as above.
        self.outcome(self.functions.gradient, |f| unsafe { f(x.as_ptr(), gradient.as_mut_ptr(), self.user) })
    }
}

fn raw(x: Factors) -> (i64, *const f64, *const f64) {
    (x.columns as i64, x.left.as_ptr(), x.right.as_ptr())
}

impl FactoredFunction for Foreign<ValueAndGradient<crfdr_factored_value_fn, crfdr_gradient_product_fn>> {
    fn value(&mut self, x: Factors) -> Result<f64, Refusal> {
        let (k, left, right) = raw(x);
        let mut value = f64::NAN;
        // SAFETY: as above.
        self.outcome(self.functions.value, |f| unsafe { f(k, left, right, &mut value, self.user) }).map(|()| value)
    }

    fn product(
        &mut self,
        x: Factors,
        transpose: bool,
        columns: usize,
        block: &[f64],
        product: &mut [f64],
    ) -> Result<(), Refusal> {
        let (k, left, right) = raw(x);
        let p = columns as i64;
        // SAFETY: as above.
        self.outcome(self.functions.gradient, |f| unsafe {
            f(k, left, right, transpose.into(), p, block.as_ptr(), product.as_mut_ptr(), self.user)
        })
    }
}

impl LiftedFunction for Foreign<crfdr_lifted_fn> {
    fn evaluate(&mut self, x: Factors, gradients: Option<(&mut [f64], &mut [f64])>) -> Result<f64, Refusal> {
        let (k, left, right) = raw(x);
        let mut value = f64::NAN;
        let nowhere = std::ptr::null_mut();
        let (to_left, to_right) = gradients.map_or((nowhere, nowhere), |(l, r)| (l.as_mut_ptr(), r.as_mut_ptr()));
        // SAFETY: as above.
        self.outcome(self.functions, |f| unsafe { f(k, left, right, &mut value, to_left, to_right, self.user) })
            .map(|()| value)
    }
}

impl ParameterFunction for Foreign<(crfdr_load_fn, crfdr_parameter_gradient_fn)> {
    fn load(&mut self, parameters: &[f64]) -> Result<(), Refusal> {
        // SAFETY: as above.
        self.outcome(self.functions.0, |f| unsafe { f(parameters.as_ptr(), self.user) })
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Refusal> {
        // SAFETY: as above.
        self.outcome(self.functions.1, |f| unsafe { f(gradient.as_mut_ptr(), self.user) })
    }
}

impl Preconditioner for Foreign<crfdr_preconditioner_fn> {
    fn solve(
        &mut self,
        columns: usize,
        basis: &[f64],
        transpose: bool,
        block: &[f64],
        z: &mut [f64],
    ) -> Result<(), Refusal> {
        let k = columns as i64;
        // SAFETY: as above.
        self.outcome(self.functions, |f| unsafe {
            f(k, basis.as_ptr(), transpose.into(), block.as_ptr(), z.as_mut_ptr(), self.user)
        })
    }
}

impl Cone for Foreign<crfdr_cone_fn> {
    fn project(&mut self, gradient: &mut GradientOperator, out: Projection) -> Result<i64, i32> {
        let mut lent = LentGradient { operator: gradient, host: &self.host };
        let gradient = (&raw mut lent).cast();
        let left = out.left.as_mut_ptr();
        let right = out.right.as_mut_ptr();
        let mut k = 0;
        // SAFETY: as above.
        self.success(|f| unsafe { f(gradient, out.capacity as i64, &mut k, left, right, self.user) })?;
        Ok(k)
    }
}

impl Foreign<crfdr_progress_fn> {
    pub fn call(&self, progress: &Progress, point: &BestPoint) -> bool {
        let shown = crfdr_progress {
            iteration: progress.iteration as i64,
            rank: progress.rank as i64,
            value: progress.value,
            stationarity: progress.stationarity,
            step: progress.step,
            seconds: progress.seconds,
            rank_bound: progress.rank_bound as i64,
        };
        let lent = LentProgress { shown, point, host: &self.host };
        // SAFETY: as above.
        self.success(|f| unsafe { f((&raw const lent).cast(), self.user) }).is_err()
    }
}

impl Foreign<crfdr_stage_fn> {
    pub fn call(&self, stage: &Stage) -> Result<i64, i32> {
        let mut next = stage.suggested_bound as i64;
        let stage = crfdr_stage {
            index: stage.index as i64,
            rank_bound: stage.rank_bound as i64,
            rank: stage.sigma.len() as i64,
            value: stage.value,
            stationarity: stage.stationarity,
            tolerance: stage.tolerance,
            u: stage.u.as_ptr(),
            sigma: stage.sigma.as_ptr(),
            v: stage.v.as_ptr(),
        };
        // SAFETY: as above.
        self.success(|f| unsafe { f(&stage, &mut next, self.user) })?;
        Ok(next)
    }
}

impl Foreign<crfdr_sum_fn> {
    pub fn call(&self, buffer: &mut [f64]) -> Result<(), i32> {
        let data = buffer.as_mut_ptr();
        let len = buffer.len() as i64;
        // SAFETY: as above.
        self.success(|f| unsafe { f(data, len, self.user) })
    }
}

impl Foreign<crfdr_log_fn> {
    pub fn call(&self, line: &str) {
        match (self.functions, CString::new(line)) {
            // SAFETY: the string outlives the call.
            (Some(f), Ok(line)) => self.host.call_back(|| unsafe { f(line.as_ptr(), self.user) }),
            _ => print_line(line),
        }
    }
}
