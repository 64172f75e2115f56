// crfdr: minimises a smooth f(X) over m-by-n matrices of rank at most r.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Matrices are packed, column-major doubles. Option factor_layout can make those of factored, lifted
// and preconditioner callbacks row-major. Every input array is copied before the call returns.
// Each pointer must be NULL or valid for the size that its comment gives; an empty array may be NULL.
// Callbacks run one at a time on the calling thread, and must return normally: no exception or
// longjmp may leave one. A set-up call that fails changes nothing.

#ifndef CRFDR_H
#define CRFDR_H

// Generated from src/ffi by `make header`. Do not edit.

#include <stdint.h>

// The version of this header. crfdr_version gives that of the library, which may be later.
#define CRFDR_VERSION_MAJOR 0

// It rises when the interface grows.
#define CRFDR_VERSION_MINOR 3

// It rises when only faults are corrected.
#define CRFDR_VERSION_PATCH 0

// The gradient at the current point, valid during one call of a crfdr_cone_fn.
typedef struct crfdr_gradient crfdr_gradient;

// A problem, its options and its current point.
typedef struct crfdr_solver crfdr_solver;

// The result of a call: CRFDR_OK, or one of the CRFDR_ERROR constants. crfdr_message has the cause.
typedef int32_t crfdr_error;

// The state after an iteration. The library owns it, and it grows only at its end.
typedef struct crfdr_progress {
  // Counts from 1 in each solve.
  int64_t iteration;
  // The rank of the iterate.
  int64_t rank;
  // The lowest objective so far, penalties included.
  double value;
  // An estimate within a cycle of method auto, and exact otherwise.
  double stationarity;
  // The accepted step length.
  double step;
  // Since the solve began.
  double seconds;
  // max_rank, or the present bound of the rank-increasing algorithm.
  int64_t rank_bound;
} crfdr_progress;

// How a solve ended.
typedef int32_t crfdr_status;

// Which matrices X may be.
typedef int32_t crfdr_structure;

// Writes f(x) to *value. Like every objective callback it returns 0 for success, a positive number
// if the point is outside the domain of f, and a negative number to end the solve with an error.
typedef int32_t (*crfdr_value_fn)(const double *x, double *value, void *user);

// Writes every entry of the gradient. x is that of the latest value call.
typedef int32_t (*crfdr_gradient_fn)(const double *x, double *gradient, void *user);

// Writes f(left * right') to *value. left is m-by-k and right is n-by-k, with 0 <= k <= max_rank.
typedef int32_t (*crfdr_factored_value_fn)(int64_t k,
                                           const double *left,
                                           const double *right,
                                           double *value,
                                           void *user);

// Writes gradient * block (transpose = 0) or gradient' * block (transpose = 1) to product. block
// has p >= 1 columns. left and right are those of the latest value call.
typedef int32_t (*crfdr_gradient_product_fn)(int64_t k,
                                             const double *left,
                                             const double *right,
                                             int32_t transpose,
                                             int64_t p,
                                             const double *block,
                                             double *product,
                                             void *user);

// Writes f(left * right') to *value, and its gradients with respect to left (m-by-k) and right
// (n-by-k), which is what automatic differentiation gives. Both gradients are NULL when only the
// value is wanted. k is max_rank, or one larger number that is fixed for the solver.
typedef int32_t (*crfdr_lifted_fn)(int64_t k,
                                   const double *left,
                                   const double *right,
                                   double *value,
                                   double *left_gradient,
                                   double *right_gradient,
                                   void *user);

// Gives f its further parameters. It precedes each value call whose parameters differ from those of the
// last, and the array is valid only during the call.
typedef int32_t (*crfdr_load_fn)(const double *parameters, void *user);

// Writes every entry of the gradient with respect to the parameters. It follows a gradient with
// respect to X, at the same point.
typedef int32_t (*crfdr_parameter_gradient_fn)(double *gradient, void *user);

// Called after every iteration. Returns non-zero to stop the solve.
typedef int32_t (*crfdr_progress_fn)(const struct crfdr_progress *p, void *user);

// Receives one line of the verbose log, without a newline.
typedef void (*crfdr_log_fn)(const char *line, void *user);

// The end of a stage of the rank-increasing algorithm. The library owns it, and it grows only at
// its end.
typedef struct crfdr_stage {
  // Counts from 0.
  int64_t index;
  // The bound during this stage.
  int64_t rank_bound;
  // The rank of the point.
  int64_t rank;
  // The objective, penalties included.
  double value;
  // For this stage's bound.
  double stationarity;
  // What this stage had to reach.
  double tolerance;
  // The point is u * diag(sigma) * v'. u is m-by-rank.
  const double *u;
  // rank singular values.
  const double *sigma;
  // n-by-rank.
  const double *v;
} crfdr_stage;

// Chooses the next stage's bound, from stage->rank_bound to max_rank. *next_bound holds the
// library's own choice on entry. Returns non-zero to end the solve with an error.
typedef int32_t (*crfdr_stage_fn)(const struct crfdr_stage *stage, int64_t *next_bound, void *user);

// Writes a projection of the negative gradient onto the caller's cone as left * right', and the
// number of their columns to *k. They arrive as zeros, m-by-capacity and n-by-capacity, where
// capacity is the rank bound less the rank of X. Returns non-zero to end the solve with an error.
typedef int32_t (*crfdr_cone_fn)(struct crfdr_gradient *gradient,
                                 int64_t capacity,
                                 int64_t *k,
                                 double *left,
                                 double *right,
                                 void *user);

// Replaces buffer with its sum over all processes: an all-reduce in place, with the same result
// on each. Returns non-zero on failure.
typedef int32_t (*crfdr_sum_fn)(double *buffer, int64_t count, void *user);

// H is the Hessian of f at the latest value call, or any positive definite likeness of it. basis has
// k orthonormal columns, with 1 <= k <= max_rank. Writes the Z that solves, even roughly,
//   transpose = 0:  H[Z basis'] basis = block    (basis is n-by-k; block and Z are m-by-k)
//   transpose = 1:  H[basis Z']' basis = block   (basis is m-by-k; block and Z are n-by-k)
// A negative result ends the solve with an error, and a positive one sets the preconditioner aside.
typedef int32_t (*crfdr_preconditioner_fn)(int64_t k,
                                           const double *basis,
                                           int32_t transpose,
                                           const double *block,
                                           double *z,
                                           void *user);

// The call succeeded.
#define CRFDR_OK 0

// An argument is null, out of range or not finite.
#define CRFDR_ERROR_INVALID_ARGUMENT 1

// No option, choice or info has that name.
#define CRFDR_ERROR_UNKNOWN_NAME 2

// The objective is missing, or the options contradict each other.
#define CRFDR_ERROR_INVALID_SETUP 3

// A callback ended the solve, or broke its contract.
#define CRFDR_ERROR_CALLBACK 4

// The gradient is unwritten, not finite, or not the gradient of f.
#define CRFDR_ERROR_BAD_GRADIENT 5

// f is not defined at the start.
#define CRFDR_ERROR_OUTSIDE_DOMAIN 6

// f is unbounded below.
#define CRFDR_ERROR_UNBOUNDED 7

// The numbers left the range of a double, or a decomposition did not converge.
#define CRFDR_ERROR_NUMERICAL 8

// The problem does not fit in memory.
#define CRFDR_ERROR_OUT_OF_MEMORY 9

// The handle is in use: by the call that runs this callback, or by another thread.
#define CRFDR_ERROR_BUSY 10

// Another process failed, or the processes disagree.
#define CRFDR_ERROR_PROCESS 11

// A bug in this library. Please report the message.
#define CRFDR_ERROR_INTERNAL 12

// No solve has run since the objective or the start was set.
#define CRFDR_NOT_SOLVED 0

// Stationarity is within the tolerance.
#define CRFDR_CONVERGED 1

// The objective is at most target_value.
#define CRFDR_TARGET_REACHED 2

// The solve cannot go on, and convergence is not shown. The message names the cause: rounding, noise or
// single precision in f, a kink, the edge of the domain, no minimiser, or a test that could not tell.
#define CRFDR_PRECISION_LIMIT 3

// max_iterations or max_evaluations ran out.
#define CRFDR_ITERATION_LIMIT 4

// max_seconds ran out.
#define CRFDR_TIME_LIMIT 5

// The progress callback or crfdr_cancel ended the solve.
#define CRFDR_STOPPED 6

// crfdr_solve returned an error. The best point so far is readable.
#define CRFDR_FAILED 7

// Any real matrix.
#define CRFDR_GENERAL 0

// Real, symmetric and positive semidefinite.
#define CRFDR_PSD 1

// Any complex matrix.
#define CRFDR_COMPLEX 2

// Complex, Hermitian and positive semidefinite.
#define CRFDR_HERMITIAN_PSD 3

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// For a progress callback, with the very pointer that it has got: writes the best point so far as
// crfdr_get_factors does, and its parameters. Its rank is at most max_rank, and may differ from p->rank.
// Any output may be NULL. After an error, crfdr_message(NULL) has the cause.
crfdr_error crfdr_progress_point(const struct crfdr_progress *p,
                                 int64_t capacity,
                                 int64_t *rank,
                                 double *u,
                                 double *sigma,
                                 double *v,
                                 double *parameters);

// For a cone callback: writes gradient * block (transpose = 0) or gradient' * block (transpose = 1)
// to product. block has p columns. On an error, return from the callback; crfdr_message(NULL) has
// the cause.
crfdr_error crfdr_gradient_product(struct crfdr_gradient *gradient,
                                   int32_t transpose,
                                   int64_t p,
                                   const double *block,
                                   double *product);

// The library's version, such as "0.3.0".
const char *crfdr_version(void);

// The name of an error's constant, such as "CRFDR_ERROR_BUSY". Never NULL.
const char *crfdr_error_name(crfdr_error e);

// The name of a status's constant, such as "CRFDR_CONVERGED". Never NULL.
const char *crfdr_status_name(crfdr_status st);

// The name of the option with this index, counting from 0, or NULL past the last.
const char *crfdr_option_name(int64_t index);

// One line on the option with this index: its meaning, range and default. NULL past the last.
// The text lasts until this thread calls the function again.
const char *crfdr_option_help(int64_t index);

// The name of the info with this index, counting from 0, or NULL past the last.
const char *crfdr_info_name(int64_t index);

// Creates a solver for m-by-n matrices of rank at most max_rank, which is from 1 to min(m, n).
// On failure *out is NULL, and crfdr_message(NULL) has the cause.
crfdr_error crfdr_new(int64_t m, int64_t n, int64_t max_rank, struct crfdr_solver **out);

// As crfdr_new, for the matrices that have this structure.
// Complex: every array of entries of X, of the gradient, of a factor or of a block holds pairs of
// doubles, as double complex does, and its size counts pairs. f, weights and singular values stay
// real. A transpose is the conjugate one, and df = Re <gradient, dX>.
// Positive semidefinite: m = n and X = Y Y'. Callbacks get equal factors, also in the further
// columns of a lifted one. The library takes the Hermitian part of any gradient, and projects a
// start onto the set.
crfdr_error crfdr_new_structured(int64_t m,
                                 int64_t n,
                                 int64_t max_rank,
                                 crfdr_structure structure,
                                 struct crfdr_solver **out);

// Frees a solver. NULL is fine. A busy solver is left alone: free it once its call has returned.
void crfdr_free(struct crfdr_solver *s);

// Why the last call failed or the solve ended. Never NULL. The text belongs to the solver, and
// changes with its next failed call or solve. With NULL: why this thread's last call without a
// solver failed.
const char *crfdr_message(const struct crfdr_solver *s);

// Minimises from the current point, so a second call goes on where the first ended. Returns
// CRFDR_OK for every status but CRFDR_FAILED.
crfdr_error crfdr_solve(struct crfdr_solver *s);

// Ends the running solve with CRFDR_STOPPED, and discards an evaluation that is under way. Safe from
// another thread, a callback or a signal handler. Has no effect on a solve that starts later.
void crfdr_cancel(struct crfdr_solver *s);

// Writes m row offsets, n column offsets and n column scales. A prediction is
// column_offsets[j] + column_scales[j] * (row_offsets[i] + X_ij): crfdr_get_entries returns
// predictions, and crfdr_get_factors returns X. Unused parts read as 0, 0 and 1. Any may be NULL.
crfdr_error crfdr_get_offsets(const struct crfdr_solver *s,
                              double *row_offsets,
                              double *column_offsets,
                              double *column_scales);

// With crfdr_set_start, restores a model that the caller has stored. NULL stands for 0, 0 and 1.
// The next solve replaces all three with what its options call for.
crfdr_error crfdr_set_offsets(struct crfdr_solver *s,
                              const double *row_offsets,
                              const double *column_offsets,
                              const double *column_scales);

// Writes the numbers of samples in the m rows and the n columns that option nuclear_balance rests on.
// All are 0 after a solve without that option. Either may be NULL.
crfdr_error crfdr_get_counts(const struct crfdr_solver *s,
                             int64_t *row_counts,
                             int64_t *column_counts);

// Restores what crfdr_get_counts wrote. A stored model needs it to fold rows in under a nuclear_balance.
// The next solve replaces both.
crfdr_error crfdr_set_counts(struct crfdr_solver *s,
                             const int64_t *row_counts,
                             const int64_t *column_counts);

// Fits new_rows rows that s has never seen, given count of their entries, with the columns' side of
// s held fixed and under its loss and penalties. weights may be NULL. *out is a new solved handle
// of size new_rows-by-n, which the caller reads and frees. On failure *out is NULL.
crfdr_error crfdr_fold_in(const struct crfdr_solver *s,
                          int64_t new_rows,
                          int64_t count,
                          const int64_t *rows,
                          const int64_t *cols,
                          int32_t index_base,
                          const double *values,
                          const double *weights,
                          struct crfdr_solver **out);

// How the latest solve ended. CRFDR_NOT_SOLVED if s is NULL or busy.
crfdr_status crfdr_get_status(const struct crfdr_solver *s);

// The rank of the current point. -1 if s is NULL or busy.
int64_t crfdr_get_rank(const struct crfdr_solver *s);

// Writes a figure of the latest solve, such as "value" or "iterations". One that no solve has
// measured is NaN.
crfdr_error crfdr_get_info(const struct crfdr_solver *s, const char *name, double *out);

// Writes the thin SVD X = u * diag(sigma) * v' of the current point. The arrays hold capacity >=
// rank columns, of which the first rank are written. Any of them may be NULL.
crfdr_error crfdr_get_factors(const struct crfdr_solver *s,
                              int64_t capacity,
                              double *u,
                              double *sigma,
                              double *v);

// Writes count entries of the current point to out. With offsets or scales they are the predictions
// that crfdr_get_offsets describes.
crfdr_error crfdr_get_entries(const struct crfdr_solver *s,
                              int64_t count,
                              const int64_t *rows,
                              const int64_t *cols,
                              int32_t index_base,
                              double *out);

// Compares the gradient with finite differences of f near the current point, which stays as it
// is. About 1e-6 or less means that they agree.
// Where f has parameters it covers those too, and crfdr_message then says which part is wrong.
crfdr_error crfdr_check_gradient(struct crfdr_solver *s, double *relative_error);

// Writes the paper's exact s(X) at the current point, for matrices of rank at most rank_bound;
// 0 means max_rank. Below that rank it takes a truncated SVD of the gradient. To certify another
// solver's point, pass it to crfdr_set_start first.
crfdr_error crfdr_measure_stationarity(struct crfdr_solver *s, int64_t rank_bound, double *out);

// Writes a multiplier y for each linear constraint, so that the gradient plus the sum of y_c A_c is
// stationary. y_c is positive only at an upper bound, and negative only at a lower. All are NaN before a solve.
crfdr_error crfdr_get_multipliers(const struct crfdr_solver *s,
                                  double *multipliers);

// Writes the further parameters of the current point.
crfdr_error crfdr_get_parameters(const struct crfdr_solver *s, double *parameters);

// Sets f and its gradient as functions of the whole of X: x and gradient are m-by-n.
crfdr_error crfdr_set_dense_objective(struct crfdr_solver *s,
                                      crfdr_value_fn f,
                                      crfdr_gradient_fn grad,
                                      void *user);

// Sets an f that depends on count entries of X: x and gradient hold those, in the order of rows
// and cols. index_base is the index of the first row and column, 0 or 1.
crfdr_error crfdr_set_sampled_objective(struct crfdr_solver *s,
                                        int64_t count,
                                        const int64_t *rows,
                                        const int64_t *cols,
                                        int32_t index_base,
                                        crfdr_value_fn f,
                                        crfdr_gradient_fn grad,
                                        void *user);

// Sets f as a function of factors of X, and its gradient through products.
crfdr_error crfdr_set_factored_objective(struct crfdr_solver *s,
                                         crfdr_factored_value_fn f,
                                         crfdr_gradient_product_fn grad,
                                         void *user);

// Sets f as one function of factors of X, which also gives its gradients with respect to them.
crfdr_error crfdr_set_lifted_objective(struct crfdr_solver *s, crfdr_lifted_fn f, void *user);

// Sets f(X) = Re <C, X> for a sparse C with count entries. Those at one position add up.
crfdr_error crfdr_set_linear_objective(struct crfdr_solver *s,
                                       int64_t count,
                                       const int64_t *rows,
                                       const int64_t *cols,
                                       int32_t index_base,
                                       const double *values);

// Asks for lower[c] <= Re <A_c, X> <= upper[c], for each of so many constraints, in the place of any
// earlier ones. Entry t of count belongs to A_c with c = which[t], which counts from index_base too.
// A bound may be infinite. With 0 constraints it removes them all.
crfdr_error crfdr_set_constraints(struct crfdr_solver *s,
                                  int64_t constraints,
                                  int64_t count,
                                  const int64_t *which,
                                  const int64_t *rows,
                                  const int64_t *cols,
                                  int32_t index_base,
                                  const double *coefficients,
                                  const double *lower,
                                  const double *upper);

// Sets f to the sum of weight * loss(entry, value) over count samples, in any order. A position
// that occurs twice is two terms. weights may be NULL.
crfdr_error crfdr_set_sampled_data(struct crfdr_solver *s,
                                   int64_t count,
                                   const int64_t *rows,
                                   const int64_t *cols,
                                   int32_t index_base,
                                   const double *values,
                                   const double *weights);

// Sets f to the sum of weight * loss(entry, value) over an m-by-n array, in which NaN marks a
// missing entry. weights is m-by-n or NULL.
crfdr_error crfdr_set_dense_data(struct crfdr_solver *s,
                                 const double *values,
                                 const double *weights);

// Gives f count further real unknowns, which are fitted together with X. They begin at start, and f
// never sees one outside its bounds. Either bound may be NULL. With count 0 it removes them.
crfdr_error crfdr_set_parameters(struct crfdr_solver *s,
                                 int64_t count,
                                 const double *start,
                                 const double *lower,
                                 const double *upper,
                                 crfdr_load_fn load,
                                 crfdr_parameter_gradient_fn gradient,
                                 void *user);

// Sets an option that takes a number, such as "tolerance".
crfdr_error crfdr_set_number(struct crfdr_solver *s, const char *option, double value);

// Sets an option that takes one of several words, such as "method".
crfdr_error crfdr_set_choice(struct crfdr_solver *s, const char *option, const char *value);

// Makes left * right' the current point. left is m-by-k and right is n-by-k, with
// 0 <= k <= max_rank; any factors will do. Without this call a solver starts at 0.
crfdr_error crfdr_set_start(struct crfdr_solver *s,
                            int64_t k,
                            const double *left,
                            const double *right);

// Sets the function to call after every iteration. NULL removes it.
crfdr_error crfdr_set_progress(struct crfdr_solver *s, crfdr_progress_fn callback, void *user);

// Sends the verbose log to a function. NULL returns it to stdout.
crfdr_error crfdr_set_log(struct crfdr_solver *s, crfdr_log_fn callback, void *user);

// Sets the function that chooses the next bound when initial_rank is above 0. NULL removes it.
crfdr_error crfdr_set_stage(struct crfdr_solver *s, crfdr_stage_fn callback, void *user);

// Puts the caller's cone in the place of the option "cone". Each projection G must satisfy
// <G, -gradient> >= max(kappa1 |gradient|^2, |G|^2), with kappa1 in (0, 1], or the solve fails.
// NULL returns to the option.
crfdr_error crfdr_set_cone(struct crfdr_solver *s,
                           crfdr_cone_fn callback,
                           double kappa1,
                           void *user);

// Makes f the sum of every process's own f. All processes then make the same calls of
// crfdr_solve, crfdr_check_gradient and crfdr_measure_stationarity. NULL returns to one process.
crfdr_error crfdr_set_sum(struct crfdr_solver *s, crfdr_sum_fn callback, void *user);

// Lets a preconditioner guide method auto on a callback objective. A bad one costs time at most,
// and the message says if it was set aside. NULL removes it.
crfdr_error crfdr_set_preconditioner(struct crfdr_solver *s,
                                     crfdr_preconditioner_fn callback,
                                     void *user);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* CRFDR_H */
