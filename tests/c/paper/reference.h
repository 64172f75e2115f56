// Every method as the paper writes it, on whole m-by-n matrices. It shares no code with the library.
#ifndef CRFDR_TESTS_REFERENCE_H
#define CRFDR_TESTS_REFERENCE_H

#include "dense.h"
#include "forms.h"

typedef struct {
    const char *method, *cone, *direction;
} variant;

static const variant variants[] = {
    {"crfdr", "row", "cone"},     {"crfdr", "column", "cone"},     {"crfdr", "entry", "cone"},
    {"crfdr", "row", "combined"}, {"crfdr", "column", "combined"}, {"crfdr", "entry", "combined"},
    {"crfd", "row", "cone"},      {"crfd", "column", "cone"},      {"crfd", "entry", "cone"},
    {"crfd", "row", "combined"},  {"rfdr", "row", "cone"},         {"rfd", "row", "cone"},
    {"p2gdr", "row", "cone"},     {"p2gd", "row", "cone"},         {"pgd", "row", "cone"}};
enum { VARIANTS = sizeof variants / sizeof *variants };

typedef struct {
    const problem *p;
    variant is;
    int r;
    double alpha, beta, c, delta;
    int reductions_won, backtracks;
} reference;

static inline int starts_with(const char *text, const char *start) { return !strncmp(text, start, strlen(start)); }

static inline double f_at(const problem *p, matrix x) { return evaluate(p, x.e, NULL); }

static inline matrix descent_at(const problem *p, matrix x) {
    matrix g = zeros(x.m, x.n);
    evaluate(p, x.e, g.e);
    return plus(zeros(x.m, x.n), -1, g);
}

// The parts of z at x: U U' z, z V V', the normal part, and that truncated to rank r - rank x.
typedef struct {
    matrix by_u, by_v, normal, kept;
} parts;

static inline parts split(matrix x, matrix z, int r) {
    svd d = decompose(x);
    matrix on_u = times(d.u, transposed(d.u)), on_v = times(d.v, transposed(d.v));
    parts out = {.by_u = times(on_u, z), .by_v = times(z, on_v)};
    out.normal = plus(plus(plus(z, -1, out.by_u), -1, out.by_v), 1, times(on_u, out.by_v));
    out.kept = truncated(out.normal, r - d.rank);
    return out;
}

static inline matrix onto_tangent_cone(matrix x, matrix z, int r) {
    parts of = split(x, z, r);
    return plus(plus(z, -1, of.normal), 1, of.kept);
}

static inline matrix onto_restricted_cone(matrix x, matrix z, int r) {
    parts of = split(x, z, r);
    return plus(squares(of.by_u) >= squares(of.by_v) ? of.by_u : of.by_v, 1, of.kept);
}

// Table 6.1.
static inline matrix onto_sparse_cone(matrix z, const char *cone) {
    matrix best = zeros(z.m, z.n);
    for (int k = 0; k < z.m * z.n; k++) {
        matrix part = zeros(z.m, z.n);
        for (int l = 0; l < z.m * z.n; l++)
            if (cone[0] == 'r' ? l % z.m == k % z.m : cone[0] == 'c' ? l / z.m == k / z.m : l == k) part.e[l] = z.e[l];
        if (squares(part) > squares(best)) best = part;
    }
    return best;
}

static inline double stationarity_at(const problem *p, matrix x, int r) {
    return sqrt(squares(onto_tangent_cone(x, descent_at(p, x), r)));
}

static inline matrix direction_at(const reference *ref, matrix x, matrix z) {
    int rank = decompose(x).rank;
    if (starts_with(ref->is.method, "pgd")) return z;
    if (starts_with(ref->is.method, "p2gd")) return onto_tangent_cone(x, z, ref->r);
    if (starts_with(ref->is.method, "rfd") || rank == ref->r) return onto_restricted_cone(x, z, ref->r);
    matrix g = onto_sparse_cone(z, ref->is.cone);
    return strcmp(ref->is.direction, "combined") ? g : plus(g, 1, onto_restricted_cone(x, z, rank));
}

// Algorithm 3.1, or the P2GD or PGD map.
static inline matrix plain_map(reference *ref, matrix x) {
    matrix z = descent_at(ref->p, x), g = direction_at(ref, x, z);
    for (double alpha = ref->alpha;; alpha *= ref->beta, ref->backtracks++) {
        matrix y = plus(x, alpha, g);
        double promised = alpha * inner(z, g);
        if (ref->is.method[0] == 'p') y = truncated(y, ref->r);
        if (starts_with(ref->is.method, "pgd")) promised = inner(z, plus(y, -1, x));
        if (f_at(ref->p, y) <= f_at(ref->p, x) - ref->c * promised || alpha < 1e-30) return y;
    }
}

// Algorithm 4.1, or the P2GDR map.
static inline matrix next_point(reference *ref, matrix x) {
    matrix best = plain_map(ref, x);
    if (ref->is.method[strlen(ref->is.method) - 1] != 'r') return best;
    svd d = decompose(x);
    int lowest = ref->is.method[0] == 'p' ? 0 : ref->r - 1;
    for (int rank = d.rank - 1; rank >= lowest && d.sigma[rank] <= ref->delta; rank--) {
        matrix y = plain_map(ref, truncated(x, rank));
        if (f_at(ref->p, y) < f_at(ref->p, best)) best = y, ref->reductions_won++;
    }
    return best;
}

// A solver with the reference's settings that takes one iteration in each solve, from x.
static inline crfdr_solver *solver_like(const reference *ref, problem *p, int form, matrix x) {
    crfdr_solver *s = solver_for(p, form, ref->r, ref->is.method);
    svd d = decompose(x);
    in_case("%s, %s, %s, %s, %d x %d, r %d, from rank %d", form_names[form], ref->is.method, ref->is.cone,
            ref->is.direction, p->m, p->n, ref->r, d.rank);
    choose(s, "cone", ref->is.cone), choose(s, "direction", ref->is.direction);
    set(s, "initial_step", ref->alpha), set(s, "backtrack_factor", ref->beta), set(s, "sufficient_decrease", ref->c);
    set(s, "rank_threshold", ref->delta), set(s, "tolerance", 0), set(s, "max_iterations", 1);
    CHECK_OK(s, crfdr_set_start(s, d.rank, times(x, d.v).e, d.v.e));
    return s;
}

static inline matrix point_of(const crfdr_solver *s, const problem *p) {
    double *entries = point(s, p->m, p->n);
    matrix x = from_array(p->m, p->n, entries);
    free(entries);
    return x;
}

static inline matrix random_matrix(int m, int n, uint64_t *state) {
    matrix a = zeros(m, n);
    for (int k = 0; k < m * n; k++) a.e[k] = normal(state);
    return a;
}

static inline matrix random_of_rank(int m, int n, int rank, uint64_t *state) {
    matrix left = random_matrix(m, rank, state);
    return times(left, random_matrix(rank, n, state));
}

// A full-rank target with weights in (0.1, 1), so the gradient's Lipschitz constant is below 1.
static inline problem weighted_problem(int m, int n, uint64_t *state) {
    problem p = new_problem(m, n);
    for (int k = 0; k < m * n; k++) p.a[k] = normal(state), p.w[k] = 0.1 + 0.9 * uniform(state);
    return p;
}

#endif
