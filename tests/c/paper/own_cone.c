// A cone that the caller supplies.
#include "reference.h"

enum { M = 8, N = 6 };

typedef struct {
    double factor;
    int extra_rank, code;
} fault;

// The cone of matrices with one non-zero column, with a fault if asked.
static int32_t column_cone(crfdr_gradient *gradient, int64_t capacity, int64_t *k, double *left, double *right,
                           void *user) {
    const fault *with = user;
    matrix identity = zeros(N, N), g = zeros(M, N);
    for (int j = 0; j < N; j++) AT(identity, j, j) = 1;
    if (crfdr_gradient_product(gradient, 0, N, identity.e, g.e)) return -1;
    int best = 0;
    for (int j = 0; j < N; j++) best = column_dot(&g, j, j) > column_dot(&g, best, best) ? j : best;
    for (int i = 0; i < M; i++) left[i] = -with->factor * AT(g, i, best);
    right[best] = 1;
    *k = with->extra_rank ? capacity + 1 : 1;
    return with->code;
}

static void a_callback_reproduces_the_built_in_cone(void) {
    uint64_t state = 1;
    problem p = weighted_problem(M, N, &state);
    for (int form = 0; form < FORMS; form++) {
        reference ref = {&p, {"crfdr", "column", "cone"}, 3, 0.7, 0.5, 0.1, 10, 0, 0};
        matrix x = zeros(M, N);
        crfdr_solver *s = solver_like(&ref, &p, form, x);
        choose(s, "cone", "row");
        fault none = {1, 0, 0};
        CHECK_OK(s, crfdr_set_cone(s, column_cone, 1.0 / N, &none));
        for (int i = 0; i < 20; i++) solve(s), x = next_point(&ref, x);
        CHECK(distance(s, M, N, x.e) < 1e-9);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void each_broken_promise_is_named(void) {
    struct {
        fault with;
        double kappa1;
        const char *words;
    } cases[] = {{{1, 1, 0}, 0.1, "rank 4"}, {{1, 0, 0}, 0.9, "kappa1"},       {{-1, 0, 0}, 0.1, "descent inequality"},
                 {{3, 0, 0}, 0.1, "|G|^2"},  {{NAN, 0, 0}, 0.1, "not finite"}, {{1, 0, 7}, 0.1, "returned 7"}};
    uint64_t state = 2;
    problem p = weighted_problem(M, N, &state);
    crfdr_solver *s = solver_for(&p, DENSE_DATA, 3, "crfdr");
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        CHECK_OK(s, crfdr_set_cone(s, column_cone, cases[k].kappa1, &cases[k].with));
        CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_CALLBACK, cases[k].words);
    }
    CHECK_ERROR(s, crfdr_set_cone(s, column_cone, 0, NULL), CRFDR_ERROR_INVALID_ARGUMENT, "kappa1");
    CHECK_OK(s, crfdr_set_cone(s, NULL, 0, NULL));
    solve(s);
    CHECK_STATUS(s, CRFDR_CONVERGED);
    crfdr_free(s), free_problem(&p);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(a_callback_reproduces_the_built_in_cone), TEST(each_broken_promise_is_named));
}
