// Ordinary problems at the edges, for every structure and form, with the methods that take it.
#include "forms.h"

#define EACH_FORM_AND_METHOD(forms)                                                                                    \
    for (int form = 0; form < forms; form++)                                                                           \
        for (int method = 0; method < methods_for(structure); method++)

enum { SIDE = 6 };

// The structure under test.
static crfdr_structure structure;

// Writes Q diag(eigenvalues) Q'. Q is the reflection I - 2 h h' / |h|^2, for one fixed h.
static void with_spectrum(const problem *p, const double eigenvalues[SIDE], double *x) {
    int parts = parts_of(structure);
    uint64_t state = 1;
    double *h = normals(SIDE * parts, &state), q[2 * SIDE * SIDE], scaled[2 * SIDE * SIDE], squares = 0;
    for (int k = 0; k < SIDE * parts; k++) squares += h[k] * h[k];
    expand_for(p, 1, h, h, q);
    for (int k = 0; k < length_of(p); k++) {
        q[k] = (k % (parts * (SIDE + 1)) == 0) - 2 * q[k] / squares;
        scaled[k] = q[k] * eigenvalues[k / (parts * SIDE)];
    }
    expand_for(p, SIDE, scaled, q, x);
    free(h);
}

static problem spectral_problem(const double eigenvalues[SIDE]) {
    problem p = new_structured_problem(structure, SIDE, SIDE);
    with_spectrum(&p, eigenvalues, p.a);
    return p;
}

// Solves, and compares X with the matrix that has these eigenvalues.
static void check_spectrum(crfdr_solver *s, const problem *p, const double eigenvalues[SIDE]) {
    double expected[2 * SIDE * SIDE];
    with_spectrum(p, eigenvalues, expected);
    solve(s);
    CHECK_STATUS(s, CRFDR_CONVERGED);
    CHECK_NEAR(distance_for(s, p, expected), 0, 1e-4);
    CHECK_NEAR(svd_defect_for(s, p), 0, 1e-12);
}

static void the_nearest_matrix_keeps_the_largest_eigenvalues_that_it_may(void) {
    problem p = spectral_problem((double[SIDE]){5, -4, 3, 2, -1, 0});
    EACH_FORM_AND_METHOD(FORMS) {
        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
        check_spectrum(s, &p, is_psd(structure) ? (double[SIDE]){5, 0, 3} : (double[SIDE]){5, -4});
        CHECK_NEAR(info(s, "value"), is_psd(structure) ? (16 + 4 + 1) / 2.0 : (9 + 4 + 1) / 2.0, 1e-8);
        crfdr_free(s);
    }
    free_problem(&p);
}

// Each size loses `nuclear`, and is divided by 1 + ridge.
static void penalties_shrink_the_eigenvalues(void) {
    problem p = spectral_problem((double[SIDE]){5, -4, 3, 0.5, -0.25, 0});
    for (int form = 0; form < FORMS; form++) {
        crfdr_solver *s = solver_for(&p, form, 4, "auto");
        set(s, "nuclear", 1), set(s, "ridge", 1);
        check_spectrum(s, &p, (double[SIDE]){2, is_psd(structure) ? 0 : -1.5, 1});
        CHECK(crfdr_get_rank(s) == (is_psd(structure) ? 2 : 3));
        crfdr_free(s);
    }
    free_problem(&p);
}

// For a semidefinite X the data is negative definite, and for any other it is 0.
static void an_answer_of_zero_is_found_from_any_start(void) {
    problem p = spectral_problem(is_psd(structure) ? (double[SIDE]){-6, -5, -4, -3, -2, -1} : (double[SIDE]){0});
    uint64_t state = 2;
    double *start = normals(2 * SIDE * 2, &state);
    for (int rank = 0; rank <= 2; rank++)
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
            in_case("%s, %s, %s, from rank %d", structure_names[structure], form_names[form], methods[method], rank);
            CHECK_OK(s, crfdr_set_start(s, rank, start, start));
            check_spectrum(s, &p, (double[SIDE]){0});
            CHECK_NEAR(info(s, "value"), is_psd(structure) ? 91 / 2.0 : 0, 1e-3);
            crfdr_free(s);
        }
    free(start), free_problem(&p);
}

static void a_start_is_projected_onto_the_structure(void) {
    static const double eigenvalues[SIDE] = {5, -4, 3};
    problem p = spectral_problem(eigenvalues);
    double identity[2 * SIDE * SIDE], expected[2 * SIDE * SIDE];
    with_spectrum(&p, (double[SIDE]){1, 1, 1, 1, 1, 1}, identity);
    with_spectrum(&p, is_psd(structure) ? (double[SIDE]){5, 0, 3} : eigenvalues, expected);
    crfdr_solver *s = solver_for(&p, DENSE_DATA, SIDE, "auto");
    CHECK_OK(s, crfdr_set_start(s, SIDE, p.a, identity));
    CHECK_NEAR(distance_for(s, &p, expected), 0, 1e-13);
    CHECK_NEAR(svd_defect_for(s, &p), 0, 1e-13);
    crfdr_free(s), free_problem(&p);
}

static void spare_rank_is_left_unused(void) {
    for (uint64_t seed = 0; seed < 4; seed++) {
        problem p = structured_problem(structure, 10, 8, 2, 0, 1, seed);
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, 5, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK_NEAR(distance_for(s, &p, p.a), 0, 1e-4);
            CHECK(method > 0 || crfdr_get_rank(s) == 2);
            crfdr_free(s);
        }
        free_problem(&p);
    }
}

static void single_entries_vectors_and_full_rank_fit_exactly(void) {
    static const int shapes[][2] = {{1, 1}, {1, 7}, {7, 1}, {4, 4}, {3, 6}};
    for (int k = 0; k < 5; k++) {
        problem p = structured_problem(structure, shapes[k][0], shapes[k][1], 12, 0, 1, k);
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, p.m < p.n ? p.m : p.n, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK_NEAR(distance_for(s, &p, p.a), 0, 1e-5);
            crfdr_free(s);
        }
        free_problem(&p);
    }
}

static void no_data_gives_rank_zero(void) {
    problem p = structured_problem(structure, 5, 4, 1, 0, 0, 1);
    EACH_FORM_AND_METHOD(FORMS) {
        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
        solve(s);
        CHECK_STATUS(s, CRFDR_CONVERGED);
        CHECK(crfdr_get_rank(s) == 0 && info(s, "value") == 0);
        crfdr_free(s);
    }
    free_problem(&p);
}

// Of a semidefinite matrix only one triangle is seen.
static void unseen_entries_are_recovered_at_any_scale(void) {
    static const double scales[][2] = {{1, 1}, {1e12, 1}, {1e-12, 1}, {1, 1e100}, {1, 1e-100}};
    int parts = parts_of(structure);
    for (int k = 0; k < 5; k++) {
        problem p = structured_problem(structure, 14, 12, 2, 0, 0.9, 4);
        p.scale = scales[k][0];
        for (int l = 0; l < length_of(&p); l++) p.a[l] *= scales[k][1];
        for (int l = 0; is_psd(structure) && l < p.m * p.n; l++) p.w[l] *= l % p.m >= l / p.m;
        EACH_FORM_AND_METHOD(FORMS) {
            crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
            double entry[2];
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK_THAT(distance_for(s, &p, p.a) < 1e-4, "off by %g at scale %d", distance_for(s, &p, p.a), k);
            CHECK_OK(s, crfdr_get_entries(s, 1, (int64_t[]){0}, (int64_t[]){1}, 0, entry));
            for (int part = 0; part < parts; part++)
                CHECK_NEAR(entry[part], p.a[parts * p.m + part], 1e-3 * scales[k][1]);
            crfdr_free(s);
        }
        free_problem(&p);
    }
}

static void rounding_ends_a_solve_promptly(void) {
    problem p = structured_problem(structure, 12, 10, 2, 0.05, 0.9, 5);
    EACH_FORM_AND_METHOD(FORMS) {
        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
        set(s, "tolerance", 0), solve(s);
        CHECK_STATUS(s, CRFDR_PRECISION_LIMIT);
        CHECK(info(s, "iterations") < 500 && info(s, "stationarity") < 1e-7 * info(s, "gradient_scale"));
        crfdr_free(s);
    }
    free_problem(&p);
}

// -log(1 - |X|^2) - Re <a, X> within the unit ball. Outside, f is the problem's offset.
static double ball_barrier(const problem *p, const double *x, double *g) {
    double squares = 0, linear = 0;
    for (int k = 0; k < length_of(p); k++) squares += x[k] * x[k], linear += p->a[k] * x[k];
    if (squares >= 1) return p->offset;
    for (int k = 0; g && k < length_of(p); k++) g[k] = 2 * x[k] / (1 - squares) - p->a[k];
    return -log(1 - squares) - linear;
}

// f is convex, and its gradient is 0 at the X with eigenvalues 0.8 and 0.5.
static void f_may_be_defined_on_an_open_set(void) {
    double slope = 2 / (1 - 0.8 * 0.8 - 0.5 * 0.5), outside[2 * SIDE] = {2};
    problem p = spectral_problem((double[SIDE]){0.8 * slope, 0.5 * slope});
    p.function = ball_barrier;
    for (int is_nan = 0; is_nan < 2; is_nan++)
        EACH_FORM_AND_METHOD(CALLBACK_FORMS) {
            p.offset = is_nan ? NAN : INFINITY;
            crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
            check_spectrum(s, &p, (double[SIDE]){0.8, 0.5});
            CHECK_OK(s, crfdr_set_start(s, 1, outside, outside));
            CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_OUTSIDE_DOMAIN, "start");
            crfdr_free(s);
        }
    free_problem(&p);
}

int main(int argc, char **argv) {
    int failed = 0;
    for (structure = 0; structure < STRUCTURES; structure++) {
        printf("structure %s\n", structure_names[structure]);
        failed |= RUN_TESTS(argc, argv, TEST(the_nearest_matrix_keeps_the_largest_eigenvalues_that_it_may),
                            TEST(penalties_shrink_the_eigenvalues), TEST(an_answer_of_zero_is_found_from_any_start),
                            TEST(a_start_is_projected_onto_the_structure), TEST(spare_rank_is_left_unused),
                            TEST(single_entries_vectors_and_full_rank_fit_exactly), TEST(no_data_gives_rank_zero),
                            TEST(unseen_entries_are_recovered_at_any_scale), TEST(rounding_ends_a_solve_promptly),
                            TEST(f_may_be_defined_on_an_open_set));
    }
    return failed;
}
