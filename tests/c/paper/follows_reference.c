// With fixed steps, every method and cone takes the iterates of the dense reference in every form.
#include "reference.h"

typedef struct {
    int reductions_won, backtracks;
} tally;

static tally follow(problem *p, int r, matrix start, double alpha, double delta) {
    tally total = {0, 0};
    for (int v = 0; v < VARIANTS; v++) {
        reference ref = {p, variants[v], r, alpha, 0.6, 0.3, delta, 0, 0};
        matrix path[21] = {start};
        for (int i = 0; i < 20; i++) path[i + 1] = next_point(&ref, path[i]);
        for (int form = 0; form < FORMS; form++) {
            crfdr_solver *s = solver_like(&ref, p, form, start);
            for (int i = 1; i <= 20; i++) {
                solve(s);
                double error = distance(s, p->m, p->n, path[i].e);
                if (!CHECK_THAT(error <= 1e-9, "iterate %d is off by %g: %s", i, error, crfdr_message(s))) break;
            }
            CHECK(p->strays == 0);
            crfdr_free(s);
        }
        if (starts_with(ref.is.method, "crfdr")) total.reductions_won += ref.reductions_won;
        total.backtracks += ref.backtracks;
    }
    return total;
}

static void follow_from_rank(int r, int start_rank, double alpha) {
    uint64_t state = 10 * r + start_rank;
    for (int tall = 0; tall < 2; tall++) {
        problem p = weighted_problem(tall ? 9 : 6, tall ? 6 : 9, &state);
        tally seen = follow(&p, r, random_of_rank(p.m, p.n, start_rank, &state), alpha, 1e-3);
        CHECK(alpha < 2 || seen.backtracks > 0);
        free_problem(&p);
    }
}

static void from_rank_zero(void) { follow_from_rank(3, 0, 0.7); }
static void from_below_the_bound(void) { follow_from_rank(4, 2, 0.7); }
static void from_the_bound(void) { follow_from_rank(3, 3, 0.7); }
static void with_a_bound_of_one(void) { follow_from_rank(1, 0, 0.3), follow_from_rank(1, 1, 0.3); }
static void with_backtracking(void) { follow_from_rank(3, 1, 4); }

static void with_rank_reduction_firing(void) {
    uint64_t state = 5;
    for (int r = 1; r <= 3; r += 2) {
        problem p = weighted_problem(8, 7, &state);
        // The start's last direction is faint, and the gradient is strong in an entry far from it.
        matrix start = zeros(8, 7);
        for (int k = 0; k < r; k++) AT(start, k, k) = k == r - 1 ? 0.01 : 2 + k;
        p.a[8 * 7 - 1] = 30, p.w[8 * 7 - 1] = 0.5;
        CHECK(follow(&p, r, start, 0.4, 0.5).reductions_won > 0);
        free_problem(&p);
    }
}

static void when_the_cones_vector_lies_in_the_span(void) {
    uint64_t state = 6;
    problem p = weighted_problem(7, 6, &state);
    // The first row, column and entry of the gradient are its largest, and X = e1 e1' spans them.
    p.a[0] = 40, p.w[0] = 0.9;
    matrix start = zeros(7, 6);
    start.e[0] = 1;
    follow(&p, 3, start, 0.3, 1e-3);
    free_problem(&p);
}

static void a_tie_goes_to_the_u_side(void) {
    // At e1 e1' the gradient is minus the swap matrix, so U'G and G V are equally long.
    problem p = new_problem(2, 2);
    p.a[0] = p.a[1] = p.a[2] = 1;
    for (int v = 0; variants[v].method[0] != 'p'; v++) {
        reference ref = {&p, variants[v], 1, 1, 0.5, 0.1, 1e-3, 0, 0};
        crfdr_solver *s = solver_like(&ref, &p, DENSE_CALLBACK, from_array(2, 2, (double[]){1, 0, 0, 0}));
        solve(s);
        CHECK(distance(s, 2, 2, (double[]){1, 0, 1, 0}) < 1e-14);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void delta_may_change_between_solves(void) {
    uint64_t state = 7;
    problem p = weighted_problem(7, 8, &state);
    for (int v = 0; v < VARIANTS; v++) {
        reference ref = {&p, variants[v], 3, 0.7, 0.5, 0.1, 1, 0, 0};
        matrix x = plus(zeros(7, 8), 0.05, random_of_rank(7, 8, 3, &state));
        crfdr_solver *s = solver_like(&ref, &p, SAMPLED_DATA, x);
        for (int i = 0; i < 10; i++) {
            set(s, "rank_threshold", ref.delta = i % 2 ? 1e-6 : 100);
            solve(s);
            x = next_point(&ref, x);
            CHECK(distance(s, 7, 8, x.e) <= 1e-9);
            CHECK((info(s, "rank_reductions") > 0) == (i % 2 == 0 && ref.is.method[strlen(ref.is.method) - 1] == 'r'));
        }
        crfdr_free(s);
    }
    free_problem(&p);
}

static void single_iterations_add_up_to_one_solve(void) {
    uint64_t state = 8;
    problem p = weighted_problem(9, 7, &state);
    for (int form = 0; form < FORMS; form++)
        for (int method = 0; method < METHODS; method++) {
            reference ref = {&p, {methods[method], "row", "cone"}, 3, 0.8, 0.5, 0.1, 0.1, 0, 0};
            crfdr_solver *stepwise = solver_like(&ref, &p, form, zeros(9, 7)),
                         *whole = solver_like(&ref, &p, form, zeros(9, 7));
            for (int i = 0; i < 12; i++) solve(stepwise);
            set(whole, "max_iterations", 12), solve(whole);
            CHECK(info(whole, "iterations") == 12);
            CHECK(distance(stepwise, 9, 7, point_of(whole, &p).e) <= 1e-13);
            crfdr_free(stepwise), crfdr_free(whole);
        }
    free_problem(&p);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(from_rank_zero), TEST(from_below_the_bound), TEST(from_the_bound),
                     TEST(with_a_bound_of_one), TEST(with_backtracking), TEST(with_rank_reduction_firing),
                     TEST(when_the_cones_vector_lies_in_the_span), TEST(a_tie_goes_to_the_u_side),
                     TEST(delta_may_change_between_solves), TEST(single_iterations_add_up_to_one_solve));
}
