// The paper's inequalities, counts and example hold for what the library does.
#include "reference.h"

static int32_t note_step(const crfdr_progress *progress, void *step) {
    *(double *)step = progress->step;
    return 0;
}

static int between(uint64_t *state, int low, int high) { return low + (int)(random_bits(state) % (high - low + 1)); }

static double kappa1(variant is, int m, int n) {
    if (is.method[0] == 'r') return 0.5;
    return fmin(0.5, is.cone[0] == 'r' ? 1.0 / m : is.cone[0] == 'c' ? 1.0 / n : 1.0 / (m * n));
}

static double kappa2(variant is) { return strcmp(is.direction, "combined") ? 1 : 0.5; }

static void iterates_keep_the_bound_a_valid_svd_and_a_falling_f(void) {
    for (uint64_t seed = 0; seed < 400; seed++) {
        uint64_t state = seed;
        int m = between(&state, 1, 12), n = between(&state, 1, 12), r = between(&state, 1, m < n ? m : n);
        problem p = weighted_problem(m, n, &state);
        variant is = seed % 16 == VARIANTS ? (variant){"auto", "row", "cone"} : variants[seed % 16];
        reference ref = {&p, is, r, seed % 3 ? 0 : 2, 0.5, 1e-4, 3 * uniform(&state), 0, 0};
        matrix start = random_of_rank(m, n, between(&state, 0, r), &state);
        crfdr_solver *s = solver_like(&ref, &p, seed % FORMS, start);
        double before = f_at(&p, start), rounding = 1e-13 * fmax(before, 1);
        for (int i = 0; i < 15; i++) {
            solve(s);
            double now = true_value(s, &p);
            CHECK(crfdr_get_rank(s) <= r && svd_defect(s, m, n) < 1e-12 && now <= before + rounding);
            CHECK_NEAR(info(s, "value"), now, rounding);
            before = now;
        }
        CHECK(before < f_at(&p, start));
        crfdr_free(s), free_problem(&p);
    }
}

// <G, -gradient> >= max(kappa1 s(X)^2, kappa2 |G|^2), with G read off the library's step.
static void directions_satisfy_the_descent_inequality(void) {
    for (uint64_t seed = 0; seed < 360; seed++) {
        uint64_t state = seed;
        int m = between(&state, 2, 10), n = between(&state, 2, 10), r = between(&state, 1, (m < n ? m : n) - 1);
        problem p = weighted_problem(m, n, &state);
        reference ref = {&p, variants[seed % 12], r, 0.5, 0.5, 1e-4, 1e-30, 0, 0};
        matrix x = random_of_rank(m, n, between(&state, 0, r), &state);
        crfdr_solver *s = solver_like(&ref, &p, seed % FORMS, x);
        double step = NAN;
        CHECK_OK(s, crfdr_set_progress(s, note_step, &step));
        solve(s);
        matrix g = plus(zeros(m, n), 1 / step, plus(point_of(s, &p), -1, x));
        double slope = inner(g, descent_at(&p, x)) * (1 + 1e-9);
        CHECK(slope >= kappa1(ref.is, m, n) * pow(stationarity_at(&p, x, r), 2));
        CHECK(slope >= kappa2(ref.is) * squares(g));
        crfdr_free(s), free_problem(&p);
    }
}

// Section 2.2, on the library's s(X) and its projection onto the restricted cone, at any scale.
static void projections_have_the_norms_of_section_2_2(void) {
    for (uint64_t seed = 0; seed < 300; seed++) {
        uint64_t state = seed;
        int m = between(&state, 2, 12), n = between(&state, 2, 12), side = m < n ? m : n;
        int r = between(&state, 1, side - 1), rank = between(&state, 0, r);
        problem p = weighted_problem(m, n, &state);
        matrix x = random_of_rank(m, n, rank, &state);
        double expected = stationarity_at(&p, x, r), whole = sqrt(squares(descent_at(&p, x))), measured = NAN;
        p.scale = pow(10, between(&state, -6, 6) * 10);
        reference ref = {&p, {"rfd", "row", "cone"}, r, 0.5 / p.scale, 0.5, 1e-4, 1, 0, 0};
        crfdr_solver *s = solver_like(&ref, &p, seed % FORMS, x);
        CHECK_OK(s, crfdr_measure_stationarity(s, 0, &measured));
        measured /= p.scale;
        CHECK_NEAR(measured, expected, 1e-10 * whole);
        CHECK(measured <= whole * (1 + 1e-12) &&
              measured >= sqrt((r - rank) / (double)(side - rank)) * whole * (1 - 1e-12));
        solve(s);
        double restricted = 2 * sqrt(squares(plus(point_of(s, &p), -1, x)));
        CHECK(restricted <= measured * (1 + 1e-9) && restricted >= measured / sqrt(2) * (1 - 1e-9));
        crfdr_free(s), free_problem(&p);
    }
}

// Corollary 3.2 and Theorem 4.3. The largest weight is the Lipschitz constant, and f >= 0.
static void backtracking_and_the_rate_are_within_their_bounds(void) {
    const double lipschitz = 7, alpha = 10, beta = 0.7, c = 0.4;
    for (int v = 0; variants[v].method[0] != 'p'; v++) {
        uint64_t state = v;
        problem p = weighted_problem(9, 8, &state);
        p.scale = lipschitz, p.w[0] = 1;
        reference ref = {&p, variants[v], 3, alpha, beta, c, 0.5, 0, 0};
        crfdr_solver *s = solver_like(&ref, &p, DENSE_CALLBACK, zeros(9, 8));
        double step = NAN, k1 = kappa1(ref.is, 9, 8), safe = 2 * kappa2(ref.is) * (1 - c) / lipschitz;
        double first = true_value(s, &p), sum = 0, least = INFINITY, backtracks = 0;
        CHECK_OK(s, crfdr_set_progress(s, note_step, &step));
        for (int k = 0; k < 30; k++) {
            double measure = stationarity_at(&p, point_of(s, &p), 3);
            solve(s);
            backtracks += info(s, "backtracks");
            CHECK(info(s, "backtracks") <= (1 + info(s, "rank_reductions")) * ceil(log(safe / alpha) / log(beta)));
            CHECK(step >= beta * safe && step <= alpha);
            double budget = (first - true_value(s, &p)) / (c * k1 * beta * safe);
            sum += measure * measure, least = fmin(least, measure);
            CHECK(sum < budget && least < sqrt(budget / (k + 1)));
        }
        CHECK(backtracks > 0);
        crfdr_free(s), free_problem(&p);
    }
}

static void a_worst_case_iteration_costs_what_table_7_1_says(void) {
    static const char *const names[] = {"gradient_calls", "qr_count", "small_svd_count", "large_svd_count",
                                        "cone_projections"};
    static const double table[2][5] = {{2, 2, 2, 0, 1}, {2, 0, 2, 1, 0}};
    uint64_t state = 3;
    problem p = weighted_problem(12, 10, &state);
    for (int form = 0; form < FORMS; form++)
        for (int row = 0; row < 2; row++) {
            reference ref = {&p, {row ? "rfdr" : "crfdr", "row", "cone"}, 3, 0.5, 0.5, 0.1, 1e6, 0, 0};
            // The difference between two solves leaves out the gradients that any solve starts with.
            matrix start = random_of_rank(12, 10, 3, &state);
            crfdr_solver *one = solver_like(&ref, &p, form, start), *two = solver_like(&ref, &p, form, start);
            set(two, "max_iterations", 2), solve(one), solve(two);
            for (int k = 0; k < 5; k++)
                CHECK_THAT(info(two, names[k]) - info(one, names[k]) == table[row][k], "%s is %g", names[k],
                           info(two, names[k]) - info(one, names[k]));
            crfdr_free(one), crfdr_free(two);
        }
    free_problem(&p);
}

static void only_the_other_methods_take_a_large_svd(void) {
    problem p = low_rank_problem(30, 25, 3, 0.1, 0.7, 1);
    for (int form = 0; form < FORMS; form++)
        for (int method = 0; method < METHODS; method++) {
            crfdr_solver *s = solver_for(&p, form, 4, methods[method]);
            set(s, "max_iterations", 60), solve(s);
            CHECK((info(s, "large_svd_count") == 0) == (methods[method][0] == 'a' || methods[method][0] == 'c'));
            crfdr_free(s);
        }
    free_problem(&p);
}

static void rank_reduction_escapes_the_trap(void) {
    problem p = new_problem(3, 3);
    p.function = trap;
    const double start[9] = {2, 0, 0, 0, 1}, minimiser[9] = {1, [8] = TRAP_ROOT};
    for (int form = 0; form < CALLBACK_FORMS; form++) {
        for (int v = 0; v < VARIANTS; v++) {
            const char *method = variants[v].method;
            reference ref = {&p, variants[v], 2, 1.6, 0.5, 0.2, 0.1, 0, 0};
            crfdr_solver *s = solver_like(&ref, &p, form, from_array(3, 3, start));
            set(s, "tolerance", 1e-6), set(s, "max_iterations", 10000), solve(s);
            int escapes = method[strlen(method) - 1] == 'r' || !strcmp(method, "pgd");
            CHECK_NEAR(info(s, "value"), escapes ? TRAP_MINIMUM : -0.5, 1e-10);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            crfdr_free(s);
        }
        crfdr_solver *s = solver_for(&p, form, 2, "auto");
        CHECK_OK(s, crfdr_set_start(s, 2, start, (double[]){1, 0, 0, 0, 1, 0}));
        solve(s);
        CHECK_NEAR(info(s, "value"), TRAP_MINIMUM, 1e-10);
        CHECK(distance(s, 3, 3, minimiser) < 1e-5);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void a_small_stationarity_near_the_trap_is_no_convergence(void) {
    problem p = new_problem(3, 3);
    p.function = trap;
    for (int form = 0; form < CALLBACK_FORMS; form++)
        for (int method = 0; method < 5; method++) {
            crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
            CHECK_OK(s, crfdr_set_start(s, 2, (double[]){1, 0, 0, 0, 1e-9, 0}, (double[]){1, 0, 0, 0, 1, 0}));
            solve(s);
            CHECK_NEAR(info(s, "value"), TRAP_MINIMUM, 1e-9);
            crfdr_free(s);
        }
    free_problem(&p);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(iterates_keep_the_bound_a_valid_svd_and_a_falling_f),
                     TEST(directions_satisfy_the_descent_inequality), TEST(projections_have_the_norms_of_section_2_2),
                     TEST(backtracking_and_the_rate_are_within_their_bounds),
                     TEST(a_worst_case_iteration_costs_what_table_7_1_says),
                     TEST(only_the_other_methods_take_a_large_svd), TEST(rank_reduction_escapes_the_trap),
                     TEST(a_small_stationarity_near_the_trap_is_no_convergence));
}
