// One test problem that can be handed to a solver in each form and structure:
// f(X) = offset + scale * sum of w * |x - a|^2 / 2, unless `function` replaces it.
#ifndef CRFDR_TESTS_FORMS_H
#define CRFDR_TESTS_FORMS_H

#include "harness.h"

enum { DENSE_CALLBACK, SAMPLED_CALLBACK, FACTORED_CALLBACK, LIFTED_CALLBACK, DENSE_DATA, SAMPLED_DATA, FORMS };
enum { CALLBACK_FORMS = DENSE_DATA };
static const char *const form_names[] = {"dense callback",  "sampled callback", "factored callback",
                                         "lifted callback", "dense data",       "sampled data"};
enum { METHODS = 8 };
static const char *const methods[] = {"auto", "crfdr", "rfdr", "p2gdr", "pgd", "crfd", "rfd", "p2gd"};
enum { STRUCTURES = CRFDR_HERMITIAN_PSD + 1 };
static const char *const structure_names[] = {"general", "psd", "complex", "hermitian_psd"};

static inline int is_psd(crfdr_structure structure) {
    return structure == CRFDR_PSD || structure == CRFDR_HERMITIAN_PSD;
}

// How many doubles an entry takes.
static inline int parts_of(crfdr_structure structure) {
    return structure == CRFDR_COMPLEX || structure == CRFDR_HERMITIAN_PSD ? 2 : 1;
}

// How many of the first `methods` take this structure.
static inline int methods_for(crfdr_structure structure) {
    return structure == CRFDR_GENERAL ? METHODS : structure == CRFDR_COMPLEX ? 2 : 1;
}

typedef struct problem problem;
struct problem {
    int m, n;
    crfdr_structure structure;
    // a has entries of that structure, and w has one real number for each.
    double *a, *w, scale, offset;
    // Returns f, and writes the gradient unless g is NULL. Callback forms only.
    double (*function)(const problem *p, const double *x, double *g);
    // Runs before each callback. A result other than 0 becomes the callback's.
    int32_t (*before)(problem *p, int is_gradient);
    // May spoil what a gradient callback has written. With skip_output nothing is written.
    void (*after)(double *output, int64_t count);
    int skip_output;
    // For the hooks.
    long calls, trigger;
    crfdr_solver *solver;
    // Gradient calls that were not at the point of the latest value call.
    long strays;
    int64_t count, *rows, *cols;
    double *x, *g, *latest;
};

static inline double *doubles(size_t count) { return calloc(count + 1, sizeof(double)); }

// How many doubles X takes.
static inline int length_of(const problem *p) { return p->m * p->n * parts_of(p->structure); }

// a = 0 and w = 1. A semidefinite problem is m-by-m, whatever n is.
static inline problem new_structured_problem(crfdr_structure structure, int m, int n) {
    problem p = {.m = m, .n = is_psd(structure) ? m : n, .structure = structure, .scale = 1};
    int entries = p.m * p.n, length = length_of(&p);
    p.a = doubles(length), p.x = doubles(length), p.g = doubles(length), p.latest = doubles(length);
    p.w = doubles(entries), p.rows = calloc(entries, sizeof(int64_t)), p.cols = calloc(entries, sizeof(int64_t));
    for (int k = 0; k < entries; k++) p.w[k] = 1;
    return p;
}

static inline problem new_problem(int m, int n) { return new_structured_problem(CRFDR_GENERAL, m, n); }

static inline void free_problem(problem *p) {
    free(p->a), free(p->w), free(p->x), free(p->g), free(p->latest), free(p->rows), free(p->cols);
}

// Adds a times b to sum. For complex numbers, a is conjugated first if `conjugate` is set.
static inline void add_product(int parts, double *sum, const double *a, int conjugate, const double *b) {
    sum[0] += a[0] * b[0];
    if (parts == 1) return;
    double imaginary = conjugate ? -a[1] : a[1];
    sum[0] -= imaginary * b[1];
    sum[1] += a[0] * b[1] + imaginary * b[0];
}

// x = left * right', in the shape and structure of p.
static inline void expand_for(const problem *p, int64_t k, const double *left, const double *right, double *x) {
    int m = p->m, n = p->n, parts = parts_of(p->structure);
    memset(x, 0, length_of(p) * sizeof *x);
    for (int j = 0; j < n; j++)
        for (int i = 0; i < m; i++)
            for (int64_t c = 0; c < k; c++)
                add_product(parts, x + parts * (i + j * m), right + parts * (j + c * n), 1, left + parts * (i + c * m));
}

static inline void expand(int m, int n, int64_t k, const double *left, const double *right, double *x) {
    expand_for(&(problem){.m = m, .n = n}, k, left, right, x);
}

static inline double *normals(size_t count, uint64_t *state) {
    double *numbers = doubles(count);
    for (size_t k = 0; k < count; k++) numbers[k] = normal(state);
    return numbers;
}

// a is a product of normal factors that has the structure, plus noise that need not be Hermitian.
// Each entry is seen with probability `seen`.
static inline problem structured_problem(crfdr_structure structure, int m, int n, int rank, double noise, double seen,
                                         uint64_t seed) {
    problem p = new_structured_problem(structure, m, n);
    int parts = parts_of(structure);
    double *left = normals(p.m * rank * parts, &seed), *right = normals(p.n * rank * parts, &seed);
    expand_for(&p, rank, left, is_psd(structure) ? left : right, p.a);
    for (int k = 0; k < p.m * p.n; k++) {
        for (int part = 0; part < parts; part++) p.a[parts * k + part] += noise * normal(&seed);
        p.w[k] = uniform(&seed) < seen;
    }
    free(left), free(right);
    return p;
}

static inline problem low_rank_problem(int m, int n, int rank, double noise, double seen, uint64_t seed) {
    return structured_problem(CRFDR_GENERAL, m, n, rank, noise, seen, seed);
}

static inline double evaluate(const problem *p, const double *x, double *g) {
    if (p->function) return p->function(p, x, g);
    int parts = parts_of(p->structure);
    double sum = 0;
    for (int entry = 0; entry < p->m * p->n; entry++)
        for (int k = parts * entry; k < parts * (entry + 1); k++) {
            double slope = p->scale * p->w[entry] * (x[k] - p->a[k]);
            sum += slope * (x[k] - p->a[k]) / 2;
            if (g) g[k] = slope;
        }
    return p->offset + sum;
}

static inline int32_t value_at_x(problem *p, double *value) {
    p->calls++;
    memcpy(p->latest, p->x, length_of(p) * sizeof(double));
    int32_t code = p->before ? p->before(p, 0) : 0;
    if (!code) *value = evaluate(p, p->x, NULL);
    return code;
}

static inline int32_t gradient_at_x(problem *p) {
    p->calls++;
    p->strays += memcmp(p->latest, p->x, length_of(p) * sizeof(double)) != 0;
    int32_t code = p->before ? p->before(p, 1) : 0;
    if (!code) evaluate(p, p->x, p->g);
    return code;
}

static inline int32_t dense_value(const double *x, double *value, void *user) {
    problem *p = user;
    memcpy(p->x, x, length_of(p) * sizeof *x);
    return value_at_x(p, value);
}

static inline int32_t dense_gradient(const double *x, double *gradient, void *user) {
    problem *p = user;
    memcpy(p->x, x, length_of(p) * sizeof *x);
    int32_t code = gradient_at_x(p);
    if (code || p->skip_output) return code;
    memcpy(gradient, p->g, length_of(p) * sizeof *x);
    if (p->after) p->after(gradient, length_of(p));
    return 0;
}

// Where that sample begins in an array like X.
static inline int64_t place_of_sample(const problem *p, int64_t sample) {
    return parts_of(p->structure) * (p->rows[sample] + p->cols[sample] * p->m);
}

static inline void scatter(problem *p, const double *x) {
    int parts = parts_of(p->structure);
    for (int64_t k = 0; k < p->count; k++) memcpy(p->x + place_of_sample(p, k), x + parts * k, parts * sizeof *x);
}

static inline int32_t sampled_value(const double *x, double *value, void *user) {
    scatter(user, x);
    return value_at_x(user, value);
}

static inline int32_t sampled_gradient(const double *x, double *gradient, void *user) {
    problem *p = user;
    scatter(p, x);
    int32_t code = gradient_at_x(p);
    if (code || p->skip_output) return code;
    int parts = parts_of(p->structure);
    for (int64_t k = 0; k < p->count; k++)
        memcpy(gradient + parts * k, p->g + place_of_sample(p, k), parts * sizeof *x);
    if (p->after) p->after(gradient, parts * p->count);
    return 0;
}

static inline int32_t factored_value(int64_t k, const double *left, const double *right, double *value, void *user) {
    problem *p = user;
    expand_for(p, k, left, right, p->x);
    return value_at_x(p, value);
}

static inline void times_gradient(problem *p, int transpose, int64_t columns, const double *block, double *product) {
    if (p->skip_output) return;
    int outer = transpose ? p->n : p->m, inner = transpose ? p->m : p->n, parts = parts_of(p->structure);
    for (int64_t c = 0; c < columns; c++)
        for (int i = 0; i < outer; i++) {
            double sum[2] = {0, 0};
            for (int j = 0; j < inner; j++) {
                const double *slope = p->g + parts * (transpose ? j + i * p->m : i + j * p->m);
                add_product(parts, sum, slope, transpose, block + parts * (j + c * inner));
            }
            memcpy(product + parts * (i + c * outer), sum, parts * sizeof *sum);
        }
    if (p->after) p->after(product, parts * outer * columns);
}

static inline int32_t factored_product(int64_t k, const double *left, const double *right, int32_t transpose,
                                       int64_t columns, const double *block, double *product, void *user) {
    problem *p = user;
    expand_for(p, k, left, right, p->x);
    int32_t code = gradient_at_x(p);
    if (!code) times_gradient(p, transpose, columns, block, product);
    return code;
}

static inline int32_t lifted(int64_t k, const double *left, const double *right, double *value, double *to_left,
                             double *to_right, void *user) {
    problem *p = user;
    if (!to_left) return factored_value(k, left, right, value, p);
    expand_for(p, k, left, right, p->x);
    memcpy(p->latest, p->x, length_of(p) * sizeof(double));
    int32_t code = gradient_at_x(p);
    if (code) return code;
    *value = evaluate(p, p->x, NULL);
    times_gradient(p, 0, k, right, to_left), times_gradient(p, 1, k, left, to_right);
    return 0;
}

static inline crfdr_error give(crfdr_solver *s, problem *p, int form) {
    int parts = parts_of(p->structure);
    double *values = doubles(length_of(p)), *weights = doubles(p->m * p->n);
    p->solver = s, p->count = 0;
    for (int k = 0; k < p->m * p->n; k++) {
        int64_t place = form == DENSE_DATA ? k : p->count;
        for (int part = 0; part < parts; part++)
            values[parts * place + part] = p->w[k] > 0 ? p->a[parts * k + part] : NAN;
        weights[place] = p->scale * p->w[k];
        if (p->w[k] > 0) p->rows[p->count] = k % p->m, p->cols[p->count++] = k / p->m;
    }
    crfdr_error error =
        form == DENSE_CALLBACK ? crfdr_set_dense_objective(s, dense_value, dense_gradient, p)
        : form == SAMPLED_CALLBACK
            ? crfdr_set_sampled_objective(s, p->count, p->rows, p->cols, 0, sampled_value, sampled_gradient, p)
        : form == FACTORED_CALLBACK ? crfdr_set_factored_objective(s, factored_value, factored_product, p)
        : form == LIFTED_CALLBACK   ? crfdr_set_lifted_objective(s, lifted, p)
        : form == DENSE_DATA        ? crfdr_set_dense_data(s, values, weights)
                                    : crfdr_set_sampled_data(s, p->count, p->rows, p->cols, 0, values, weights);
    free(values), free(weights);
    return error;
}

static inline void set(crfdr_solver *s, const char *option, double value) {
    CHECK_OK(s, crfdr_set_number(s, option, value));
}
static inline void choose(crfdr_solver *s, const char *option, const char *value) {
    CHECK_OK(s, crfdr_set_choice(s, option, value));
}
static inline void solve(crfdr_solver *s) { CHECK_OK(s, crfdr_solve(s)); }

static inline crfdr_solver *solver_for(problem *p, int form, int max_rank, const char *method) {
    crfdr_solver *s;
    in_case("%s, %s, %s, %d x %d, max_rank %d", structure_names[p->structure], form_names[form], method, p->m, p->n,
            max_rank);
    if (p->structure == CRFDR_GENERAL) CHECK_OK(NULL, crfdr_new(p->m, p->n, max_rank, &s));
    else CHECK_OK(NULL, crfdr_new_structured(p->m, p->n, max_rank, p->structure, &s));
    CHECK_OK(s, give(s, p, form));
    choose(s, "method", method);
    return s;
}

// The solver's X, in the shape and structure of p. Free it.
static inline double *point_for(const crfdr_solver *s, const problem *p) {
    int64_t rank = crfdr_get_rank(s), parts = parts_of(p->structure), height = parts * p->m;
    double *u = doubles(height * rank), *sigma = doubles(rank), *v = doubles(parts * p->n * rank);
    double *x = doubles(length_of(p));
    CHECK_OK(s, crfdr_get_factors(s, rank, u, sigma, v));
    for (int64_t k = 0; k < height * rank; k++) u[k] *= sigma[k / height];
    expand_for(p, rank, u, v, x);
    free(u), free(sigma), free(v);
    return x;
}

// |X - expected| / |expected|.
static inline double distance_for(const crfdr_solver *s, const problem *p, const double *expected) {
    double *x = point_for(s, p), wrong = 0, all = 0;
    for (int k = 0; k < length_of(p); k++) wrong = hypot(wrong, x[k] - expected[k]), all = hypot(all, expected[k]);
    free(x);
    return all > 0 ? wrong / all : wrong;
}

// f at the solver's X, computed here.
static inline double true_value(const crfdr_solver *s, const problem *p) {
    double *x = point_for(s, p), value = evaluate(p, x, NULL);
    free(x);
    return value;
}

// The size of entry (a, b) of basis' * basis - I.
static inline double gram_defect(const double *basis, int rows, int parts, int a, int b) {
    double sum[2] = {-(a == b), 0};
    for (int i = 0; i < rows; i++)
        add_product(parts, sum, basis + parts * (i + a * rows), 1, basis + parts * (i + b * rows));
    return hypot(sum[0], sum[1]);
}

// The largest entry of U'U - I and V'V - I. It is infinity unless sigma is positive and descends, and
// a semidefinite X has V = U.
static inline double svd_defect_for(const crfdr_solver *s, const problem *p) {
    int64_t rank = crfdr_get_rank(s);
    int parts = parts_of(p->structure);
    double *u = doubles(parts * p->m * rank), *sigma = doubles(rank), *v = doubles(parts * p->n * rank), worst = 0;
    CHECK_OK(s, crfdr_get_factors(s, rank, u, sigma, v));
    if (is_psd(p->structure) && memcmp(u, v, parts * p->m * rank * sizeof *u)) worst = INFINITY;
    for (int a = 0; a < rank; a++)
        for (int b = 0; b <= a; b++) {
            double of_u = gram_defect(u, p->m, parts, a, b), of_v = gram_defect(v, p->n, parts, a, b);
            int is_valid = sigma[a] > 0 && sigma[a] <= sigma[b] && !isnan(of_u + of_v);
            worst = is_valid ? fmax(worst, fmax(of_u, of_v)) : INFINITY;
        }
    free(u), free(sigma), free(v);
    return worst;
}

// The same three for any real m-by-n matrix.
static inline double *point(const crfdr_solver *s, int m, int n) { return point_for(s, &(problem){.m = m, .n = n}); }
static inline double distance(const crfdr_solver *s, int m, int n, const double *expected) {
    return distance_for(s, &(problem){.m = m, .n = n}, expected);
}
static inline double svd_defect(const crfdr_solver *s, int m, int n) {
    return svd_defect_for(s, &(problem){.m = m, .n = n});
}

// The problem of Levin, Kileel and Boumal, and its minimum: x33 is the real root of x^3 = x + 1.
#define TRAP_ROOT 1.3247179572447460
#define TRAP_MINIMUM (pow(TRAP_ROOT, 4) / 4 - pow(TRAP_ROOT + 1, 2) / 2)
static inline double trap(const problem *p, const double *x, double *g) {
    (void)p;
    if (g)
        memcpy(g, (double[9]){x[0] - 1, x[1] / 4, 0, x[3], x[4] / 4, 0, 0, 0, pow(x[8], 3) - x[8] - 1},
               sizeof(double[9]));
    return (pow(x[0] - 1, 2) + x[3] * x[3] + (x[1] * x[1] + x[4] * x[4]) / 4) / 2 + pow(x[8], 4) / 4 -
           pow(x[8] + 1, 2) / 2;
}

#endif
