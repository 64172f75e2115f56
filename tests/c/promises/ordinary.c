// Ordinary problems at the edges, for every form and method.
#include "forms.h"

#define EACH_FORM_AND_METHOD(forms)                                                                                    \
    for (int form = 0; form < forms; form++)                                                                           \
        for (int method = 0; method < METHODS; method++)

static void a_diagonal_matrix_loses_its_smallest_entry(void) {
    problem p = new_problem(3, 3);
    p.a[0] = 3, p.a[4] = 2, p.a[8] = 1;
    EACH_FORM_AND_METHOD(FORMS) {
        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
        solve(s);
        CHECK_STATUS(s, CRFDR_CONVERGED);
        CHECK_NEAR(info(s, "value"), 0.5, 1e-10);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void spare_rank_is_left_unused(void) {
    for (uint64_t seed = 0; seed < 8; seed++) {
        problem p = low_rank_problem(10, 8, 2, 0, 1, seed);
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, 5, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK(distance(s, 10, 8, p.a) < 1e-4);
            CHECK(method > 0 || crfdr_get_rank(s) == 2);
            crfdr_free(s);
        }
        free_problem(&p);
    }
}

static void zero_data_or_no_data_gives_rank_zero(void) {
    problem p = new_problem(5, 4);
    for (int has_data = 1; has_data >= 0; has_data--) {
        for (int k = 0; k < 20; k++) p.w[k] = has_data;
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK(crfdr_get_rank(s) == 0 && info(s, "value") == 0);
            crfdr_free(s);
        }
    }
    free_problem(&p);
}

static void vectors_and_full_rank_fit_exactly(void) {
    static const int shapes[][2] = {{1, 1}, {1, 7}, {7, 1}, {4, 4}, {3, 6}, {6, 3}};
    for (int k = 0; k < 6; k++) {
        int m = shapes[k][0], n = shapes[k][1];
        problem p = low_rank_problem(m, n, 1, 1, 1, k);
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, m < n ? m : n, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK(distance(s, m, n, p.a) < 1e-5);
            crfdr_free(s);
        }
        free_problem(&p);
    }
}

static void empty_rows_and_columns_come_back_as_zeros(void) {
    problem p = low_rank_problem(14, 12, 2, 0, 0.9, 1);
    for (int k = 0; k < 14 * 12; k++)
        if (k % 14 == 0 || k % 14 == 5 || k / 14 == 1 || k / 14 == 11) p.w[k] = p.a[k] = 0;
    EACH_FORM_AND_METHOD(FORMS) {
        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
        solve(s);
        double *x = point(s, 14, 12);
        for (int k = 0; k < 14 * 12; k++) CHECK(p.a[k] != 0 || fabs(x[k]) < 1e-13);
        CHECK(distance(s, 14, 12, p.a) < 1e-4);
        free(x), crfdr_free(s);
    }
    free_problem(&p);
}

// Each sample twice at half its weight and offset both ways, a third of weight 0, shuffled, from 1.
static void messy_samples_equal_their_clean_equivalent(void) {
    problem p = low_rank_problem(15, 12, 2, 0.1, 0.8, 2);
    int64_t rows[540], cols[540], count = 0;
    double values[540], weights[540];
    uint64_t state = 3;
    for (int k = 0; k < 540; k++) {
        int place = k % 180, copy = k / 180;
        if (p.w[place] == 0 && copy < 2) continue;
        int64_t to = (int64_t)(random_bits(&state) % (uint64_t)(count + 1));
        if (to < count)
            rows[count] = rows[to], cols[count] = cols[to], values[count] = values[to], weights[count] = weights[to];
        rows[to] = place % 15 + 1, cols[to] = place / 15 + 1, count++;
        values[to] = copy == 2 ? 1e300 : p.a[place] + copy - 0.5, weights[to] = copy == 2 ? 0 : 0.5;
    }
    for (int method = 0; method < METHODS; method++) {
        crfdr_solver *clean = solver_for(&p, SAMPLED_DATA, 2, methods[method]),
                     *messy = solver_for(&p, DENSE_DATA, 2, methods[method]);
        CHECK_OK(messy, crfdr_set_sampled_data(messy, count, rows, cols, 1, values, weights));
        solve(clean), solve(messy);
        double *x = point(clean, 15, 12);
        CHECK_STATUS(messy, CRFDR_CONVERGED);
        CHECK(distance(messy, 15, 12, x) < 1e-5);
        CHECK_NEAR(info(messy, "gradient_scale"), info(clean, "gradient_scale"), 1e-10);
        free(x), crfdr_free(clean), crfdr_free(messy);
    }
    free_problem(&p);
}

static void the_scale_of_f_or_of_the_data_does_not_matter(void) {
    static const double scales[][2] = {{1e12, 1}, {1e-12, 1}, {1, 1e100}, {1, 1e-100}};
    EACH_FORM_AND_METHOD(FORMS) {
        problem p = low_rank_problem(12, 10, 2, 0.05, 0.9, 4);
        crfdr_solver *plain = solver_for(&p, form, 2, methods[method]);
        solve(plain);
        for (int k = 0; k < 4; k++) {
            problem q = low_rank_problem(12, 10, 2, 0.05, 0.9, 4);
            double *x = point(plain, 12, 10);
            q.scale = scales[k][0];
            for (int l = 0; l < 120; l++) q.a[l] *= scales[k][1], x[l] *= scales[k][1];
            crfdr_solver *s = solver_for(&q, form, 2, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK_THAT(distance(s, 12, 10, x) < 1e-5, "off by %g at scale %d", distance(s, 12, 10, x), k);
            free(x), crfdr_free(s), free_problem(&q);
        }
        crfdr_free(plain), free_problem(&p);
    }
}

static void rounding_ends_a_solve_promptly_with_the_best_point(void) {
    EACH_FORM_AND_METHOD(FORMS) {
        problem p = low_rank_problem(12, 10, 2, 0.05, 0.9, 5);
        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
        set(s, "tolerance", 0), solve(s);
        double best = true_value(s, &p);
        CHECK_STATUS(s, CRFDR_PRECISION_LIMIT);
        CHECK(info(s, "iterations") < 500 && info(s, "stationarity") < 1e-7 * info(s, "gradient_scale"));
        crfdr_free(s);
        if (form < CALLBACK_FORMS) {
            p.offset = 1e12;
            s = solver_for(&p, form, 2, methods[method]);
            solve(s);
            p.offset = 0;
            CHECK_STATUS(s, CRFDR_PRECISION_LIMIT);
            CHECK(info(s, "iterations") < 500);
            CHECK_NEAR(true_value(s, &p), best, 0.01);
            crfdr_free(s);
        }
        free_problem(&p);
    }
}

static void any_factors_will_do_as_a_start(void) {
    problem p = low_rank_problem(6, 5, 3, 0, 1, 6);
    const struct {
        double left[18], right[15];
        int rank;
    } starts[] = {{{1, [7] = 1e-12}, {1, [6] = 1}, 2},
                  {{1, 2, 3, 4, 5, 6, 2, 4, 6, 8, 10, 12}, {1, 1, 0, 0, 1, 0, 1, 1, 1, 0, 1, 2, 3, 4, 5}, 1},
                  {{1, 2, [6] = 1, 2}, {1, 3, [5] = -1, -3}, 0},
                  {{0}, {1, 2, 3}, 0}};
    for (int k = 0; k < 4; k++)
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, 3, methods[method]);
            CHECK_OK(s, crfdr_set_start(s, 3, starts[k].left, starts[k].right));
            CHECK(crfdr_get_rank(s) == starts[k].rank && svd_defect(s, 6, 5) < 1e-14);
            solve(s);
            CHECK(distance(s, 6, 5, p.a) < 1e-4 && svd_defect(s, 6, 5) < 1e-12);
            crfdr_free(s);
        }
    free_problem(&p);
}

static void a_warm_start_at_a_solution_ends_at_once(void) {
    for (int noisy = 0; noisy < 2; noisy++) {
        problem p = low_rank_problem(12, 10, 2, 0.1 * noisy, 0.9, 7);
        EACH_FORM_AND_METHOD(FORMS) {
            double u[24], sigma[2], v[20];
            crfdr_solver *first = solver_for(&p, form, 2, methods[method]),
                         *s = solver_for(&p, form, 2, methods[method]);
            solve(first);
            CHECK_OK(first, crfdr_get_factors(first, 2, u, sigma, v));
            for (int k = 0; k < 24; k++) u[k] *= sigma[k / 12];
            CHECK_OK(s, crfdr_set_start(s, 2, u, v));
            solve(s), solve(first);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK(info(s, "iterations") == 0 && info(first, "iterations") == 0);
            crfdr_free(first), crfdr_free(s);
        }
        free_problem(&p);
    }
}

// -log(1 - x^2) - a x for each entry, on (-1, 1). Outside, f is the problem's offset.
static double barrier(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int k = 0; k < p->m * p->n; k++) {
        if (fabs(x[k]) >= 1) return p->offset;
        sum += -log(1 - x[k] * x[k]) - p->a[k] * x[k];
        if (g) g[k] = 2 * x[k] / (1 - x[k] * x[k]) - p->a[k];
    }
    return sum;
}

// A lifted callback is asked for the value and the gradient at once.
static int is_lifted;

static int32_t refuse_outside(problem *p, int is_gradient) {
    int outside = isinf(barrier(p, p->x, NULL));
    CHECK(is_lifted || !(outside && is_gradient));
    p->trigger += outside;
    return outside;
}

static void f_may_be_defined_on_an_open_set(void) {
    problem p = new_problem(5, 4);
    double minimiser[20];
    for (int k = 0; k < 20; k++) {
        double x = minimiser[k] = (0.95 - 0.1 * (k % 5)) * (1 - 0.2 * (k / 5));
        p.a[k] = 2 * x / (1 - x * x);
    }
    p.function = barrier;
    for (int way = 0; way < 3; way++)
        EACH_FORM_AND_METHOD(CALLBACK_FORMS) {
            p.before = way ? NULL : refuse_outside, p.offset = way == 2 ? NAN : INFINITY;
            is_lifted = form == LIFTED_CALLBACK;
            crfdr_solver *s = solver_for(&p, form, 1, methods[method]);
            solve(s);
            CHECK(distance(s, 5, 4, minimiser) < 1e-4);
            CHECK_OK(s, crfdr_set_start(s, 1, (double[5]){2}, (double[4]){1}));
            CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_OUTSIDE_DOMAIN, "start");
            crfdr_free(s);
        }
    CHECK(p.trigger > METHODS * CALLBACK_FORMS);
    free_problem(&p);
}

// f is defined everywhere, and its gradient only up to 1. A search that never ends is aborted.
static int32_t refuse_gradient_beyond_one(problem *p, int is_gradient) {
    return p->calls > 5000 ? -1 : is_gradient && p->x[0] > 1;
}

static void a_refused_gradient_shortens_the_step(void) {
    for (int method = 0; method < METHODS; method++) {
        problem p = new_problem(1, 1);
        p.a[0] = 3, p.before = refuse_gradient_beyond_one;
        crfdr_solver *s = solver_for(&p, DENSE_CALLBACK, 1, methods[method]);
        set(s, "initial_step", 1), set(s, "max_iterations", 3), solve(s);
        CHECK(info(s, "value") >= 2 && info(s, "value") < 3.2);
        crfdr_free(s), free_problem(&p);
    }
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(a_refused_gradient_shortens_the_step),
                     TEST(a_diagonal_matrix_loses_its_smallest_entry), TEST(spare_rank_is_left_unused),
                     TEST(zero_data_or_no_data_gives_rank_zero), TEST(vectors_and_full_rank_fit_exactly),
                     TEST(empty_rows_and_columns_come_back_as_zeros), TEST(messy_samples_equal_their_clean_equivalent),
                     TEST(the_scale_of_f_or_of_the_data_does_not_matter),
                     TEST(rounding_ends_a_solve_promptly_with_the_best_point), TEST(any_factors_will_do_as_a_start),
                     TEST(a_warm_start_at_a_solution_ends_at_once), TEST(f_may_be_defined_on_an_open_set));
}
