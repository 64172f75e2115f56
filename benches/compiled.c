// Functions of row-major factors, and solves of them by crfdr and by libLBFGS that record every call.
#define _POSIX_C_SOURCE 200809L
#include <crfdr.h>
#include <lbfgs.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define INLINE static inline __attribute__((always_inline))

typedef struct problem problem;

// Returns f(L R'), and adds its gradients to dL and dR. A function of a PSD matrix uses only L and dL.
typedef double function(const problem *p, int64_t k, const double *L, const double *R, double *dL, double *dR);

struct problem {
    function *f;
    int64_t m, n, rank, is_psd;
    int64_t count; // of terms in f
    const int64_t *rows, *cols;
    const double *design, *values;
};

typedef struct {
    double began, ended; // in seconds since the solve began
    double value;
    int64_t columns;
} call;

// A solve's limits, and then what it did.
typedef struct {
    double max_seconds, target;
    int64_t max_steps, threads;
    int64_t capacity; // of calls, beyond which none is recorded
    call *calls;
    int64_t call_count, steps;
    double seconds;
} record;

INLINE double dot(int64_t k, const double *x, const double *y) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t c = 0; c < k; c++) sum += x[c] * y[c];
    return sum;
}

INLINE void add_multiple(int64_t k, double factor, const double *restrict x, double *restrict y) {
#pragma omp simd
    for (int64_t c = 0; c < k; c++) y[c] += factor * x[c];
}

// The sum of (X_ij - value)^2 / 2 over the samples.
INLINE double squared_entries(const problem *p, int64_t k, const double *L, const double *R, double *dL, double *dR) {
    double sum = 0;
    for (int64_t t = 0; t < p->count; t++) {
        int64_t i = p->rows[t] * k, j = p->cols[t] * k;
        double residual = dot(k, L + i, R + j) - p->values[t];
        sum += residual * residual / 2;
        add_multiple(k, residual, R + j, dL + i);
        add_multiple(k, residual, L + i, dR + j);
    }
    return sum;
}

// The sum of (X_ii + X_jj - 2 X_ij - value)^2 / 4 over the samples, for X = L L'.
INLINE double squared_distances(const problem *p, int64_t k, const double *L, const double *R, double *dL, double *dR) {
    (void)R, (void)dR;
    double sum = 0, difference[k];
    for (int64_t t = 0; t < p->count; t++) {
        int64_t i = p->rows[t] * k, j = p->cols[t] * k;
        for (int64_t c = 0; c < k; c++) difference[c] = L[i + c] - L[j + c];
        double residual = dot(k, difference, difference) - p->values[t];
        sum += residual * residual / 4;
        add_multiple(k, residual, difference, dL + i);
        add_multiple(k, -residual, difference, dL + j);
    }
    return sum;
}

// Writes a' L, for row t of the design a, which is count-by-m.
INLINE void project(const problem *p, int64_t t, int64_t k, const double *L, double *image) {
    memset(image, 0, sizeof(double) * (size_t)k);
    for (int64_t i = 0; i < p->m; i++) add_multiple(k, p->design[t * p->m + i], L + i * k, image);
}

// The adjoint of `project`: adds a slope' to dL.
INLINE void project_back(const problem *p, int64_t t, int64_t k, const double *slope, double *dL) {
    for (int64_t i = 0; i < p->m; i++) add_multiple(k, p->design[t * p->m + i], slope, dL + i * k);
}

// |design X - values|^2 / 2, where values is count-by-n.
INLINE double linear_responses(const problem *p, int64_t k, const double *L, const double *R, double *dL, double *dR) {
    double sum = 0, image[k], slope[k];
    for (int64_t t = 0; t < p->count; t++) {
        project(p, t, k, L, image);
        memset(slope, 0, sizeof slope);
        for (int64_t j = 0; j < p->n; j++) {
            double residual = dot(k, image, R + j * k) - p->values[t * p->n + j];
            sum += residual * residual / 2;
            add_multiple(k, residual, R + j * k, slope);
            add_multiple(k, residual, image, dR + j * k);
        }
        project_back(p, t, k, slope, dL);
    }
    return sum;
}

// The sum of (a' X a - value)^2 / 4 over the rows a of the design, for X = L L'.
INLINE double quadratic_forms(const problem *p, int64_t k, const double *L, const double *R, double *dL, double *dR) {
    (void)R, (void)dR;
    double sum = 0, image[k];
    for (int64_t t = 0; t < p->count; t++) {
        project(p, t, k, L, image);
        double residual = dot(k, image, image) - p->values[t];
        sum += residual * residual / 4;
        for (int64_t c = 0; c < k; c++) image[c] *= residual;
        project_back(p, t, k, image, dL);
    }
    return sum;
}

// Exports a function with its loops unrolled for the ranks in use, as they are in a program whose rank is a constant.
// A slower f would hide the solvers' own time.
#define EXPORT(name)                                                                                                \
    double unrolled_##name(const problem *p, int64_t k, const double *L, const double *R, double *dL, double *dR) { \
        switch (k) {                                                                                                \
        case 2: return name(p, 2, L, R, dL, dR);                                                                    \
        case 4: return name(p, 4, L, R, dL, dR);                                                                    \
        case 5: return name(p, 5, L, R, dL, dR);                                                                    \
        case 6: return name(p, 6, L, R, dL, dR);                                                                    \
        case 8: return name(p, 8, L, R, dL, dR);                                                                    \
        case 16: return name(p, 16, L, R, dL, dR);                                                                  \
        default: return name(p, k, L, R, dL, dR);                                                                   \
        }                                                                                                           \
    }

EXPORT(squared_entries)
EXPORT(squared_distances)
EXPORT(linear_responses)
EXPORT(quadratic_forms)

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

typedef struct {
    const problem *problem;
    record *record;
    double began;
    // Where the gradients go when crfdr asks for the value alone.
    double *unwanted;
    int64_t unwanted_columns;
} solve;

// The one way in which both solvers reach f. dR may be NULL for a PSD matrix.
static double evaluate(solve *s, int64_t k, const double *L, const double *R, double *dL, double *dR) {
    const problem *p = s->problem;
    record *r = s->record;
    double began = now() - s->began;
    memset(dL, 0, sizeof(double) * (size_t)(p->m * k));
    if (dR) memset(dR, 0, sizeof(double) * (size_t)(p->n * k));
    double value = p->f(p, k, L, R, dL, dR);
    if (r->call_count < r->capacity) r->calls[r->call_count++] = (call){began, now() - s->began, value, k};
    return value;
}

static int32_t for_crfdr(int64_t k, const double *L, const double *R, double *value, double *dL, double *dR,
                         void *user) {
    solve *s = user;
    if (!dL) {
        if (k > s->unwanted_columns) {
            free(s->unwanted);
            s->unwanted = malloc(sizeof(double) * (size_t)((s->problem->m + s->problem->n) * k));
            if (!s->unwanted) return -1;
            s->unwanted_columns = k;
        }
        dL = s->unwanted;
        dR = dL + s->problem->m * k;
    }
    *value = evaluate(s, k, L, R, dL, dR);
    return !isfinite(*value);
}

// From crfdr_new to crfdr_free. start is NULL, or a column-major L and then R. Returns 0 for success.
int solve_by_crfdr(const problem *p, const double *start, record *r) {
    solve s = {.problem = p, .record = r, .began = now()};
    crfdr_solver *solver = NULL;
    double steps = 0;
    int failed = crfdr_new_structured(p->m, p->n, p->rank, p->is_psd ? CRFDR_PSD : CRFDR_GENERAL, &solver) ||
                 crfdr_set_choice(solver, "factor_layout", "row_major") ||
                 crfdr_set_number(solver, "threads", (double)r->threads) ||
                 crfdr_set_number(solver, "max_seconds", r->max_seconds) ||
                 (r->max_steps && crfdr_set_number(solver, "max_iterations", (double)r->max_steps)) ||
                 crfdr_set_lifted_objective(solver, for_crfdr, &s) ||
                 (start && crfdr_set_start(solver, p->rank, start, p->is_psd ? start : start + p->m * p->rank)) ||
                 crfdr_solve(solver) || crfdr_get_info(solver, "iterations", &steps);
    if (failed) fprintf(stderr, "%s\n", crfdr_message(solver));
    crfdr_free(solver);
    free(s.unwanted);
    r->steps = (int64_t)steps;
    r->seconds = now() - s.began;
    return failed;
}

static double for_lbfgs(void *user, const double *x, double *gradient, int size, double step) {
    (void)size, (void)step;
    solve *s = user;
    const problem *p = s->problem;
    if (p->is_psd) return evaluate(s, p->rank, x, x, gradient, NULL);
    return evaluate(s, p->rank, x, x + p->m * p->rank, gradient, gradient + p->m * p->rank);
}

static int after_lbfgs_step(void *user, const double *x, const double *gradient, double value, double x_norm,
                            double gradient_norm, double step, int size, int steps, int trials) {
    (void)x, (void)gradient, (void)x_norm, (void)gradient_norm, (void)step, (void)size, (void)trials;
    solve *s = user;
    s->record->steps = steps;
    return value <= s->record->target || now() - s->began >= s->record->max_seconds;
}

// start is a row-major L, and then R unless the matrix is PSD. Returns 0 for success.
int solve_by_lbfgs(const problem *p, const double *start, record *r) {
    solve s = {.problem = p, .record = r, .began = now()};
    int size = (int)((p->is_psd ? p->m : p->m + p->n) * p->rank);
    double *x = lbfgs_malloc(size);
    if (!x) return 1;
    memcpy(x, start, sizeof(double) * (size_t)size);
    lbfgs_parameter_t parameters;
    lbfgs_parameter_init(&parameters);
    // Its own test of the gradient depends on the scale of f, and could end it short of the target.
    parameters.epsilon = 0;
    parameters.max_iterations = (int)r->max_steps;
    // So it ends at a limit or in a failed line search, and only the recorded values tell how it did.
    int status = lbfgs(size, x, NULL, for_lbfgs, after_lbfgs_step, &s, &parameters);
    if (!r->call_count) fprintf(stderr, "libLBFGS returned %d\n", status);
    lbfgs_free(x);
    r->seconds = now() - s.began;
    return !r->call_count;
}
