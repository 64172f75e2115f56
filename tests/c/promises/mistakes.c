// A mistake gets an error that names it, and the solver stays usable.
#include "forms.h"

#define INVALID(s, call, words) CHECK_ERROR(s, call, CRFDR_ERROR_INVALID_ARGUMENT, words)

static problem diagonal;

static crfdr_solver *usable(void) { return solver_for(&diagonal, DENSE_DATA, 2, "auto"); }

// The failed calls have changed nothing.
static void still_solves(crfdr_solver *s) {
    solve(s);
    CHECK_NEAR(info(s, "value"), 0.5, 1e-10);
    crfdr_free(s);
}

static void sizes_are_checked(void) {
    crfdr_solver *s = (crfdr_solver *)&diagonal;
    INVALID(NULL, crfdr_new(-3, 3, 1, &s), "m is -3");
    CHECK(s == NULL);
    INVALID(NULL, crfdr_new(3, 0, 1, &s), "n is 0");
    INVALID(NULL, crfdr_new(3, 5, 4, &s), "max_rank is 4");
    INVALID(NULL, crfdr_new(INT64_MAX, INT64_MAX, 1, &s), "9223372036854775807");
    INVALID(NULL, crfdr_new(3, 3, 1, NULL), "out");
    s = usable();
    int64_t index[1] = {0};
    double x[9] = {1, 0, 0, 0, 1};
    INVALID(s, crfdr_set_sampled_data(s, -1, index, index, 0, x, NULL), "count is -1");
    INVALID(s, crfdr_set_sampled_data(s, INT64_MAX, index, index, 0, x, NULL), "count");
    INVALID(s, crfdr_set_sampled_objective(s, INT64_C(1) << 40, index, index, 0, sampled_value, sampled_gradient, NULL),
            "count");
    INVALID(s, crfdr_get_entries(s, INT64_MAX, index, index, 0, x), "9223372036854775807 entries");
    INVALID(s, crfdr_set_start(s, 3, x, x), "k is 3");
    INVALID(s, crfdr_set_start(s, -1, x, x), "k is -1");
    CHECK_OK(s, crfdr_set_start(s, 2, x, x));
    INVALID(s, crfdr_get_factors(s, 1, NULL, x, NULL), "capacity is 1");
    INVALID(s, crfdr_measure_stationarity(s, 1, x), "rank_bound is 1");
    still_solves(s);
}

static void null_pointers_are_refused(void) {
    crfdr_solver *s = usable();
    int64_t index[1] = {0};
    double x[9] = {0};
    INVALID(NULL, crfdr_solve(NULL), "NULL");
    INVALID(NULL, crfdr_set_number(NULL, "seed", 1), "NULL");
    INVALID(NULL, crfdr_get_factors(NULL, 1, x, x, x), "NULL");
    INVALID(NULL, crfdr_gradient_product(NULL, 0, 1, x, x), "NULL");
    crfdr_free(NULL), crfdr_cancel(NULL);
    CHECK(crfdr_get_rank(NULL) == -1 && crfdr_get_status(NULL) == CRFDR_NOT_SOLVED);
    CHECK(crfdr_error_name(-5) && crfdr_status_name(99) && !crfdr_option_name(-1) && !crfdr_option_help(1000));
    INVALID(s, crfdr_set_dense_objective(s, NULL, dense_gradient, NULL), "f is NULL");
    INVALID(s, crfdr_set_factored_objective(s, factored_value, NULL, NULL), "grad is NULL");
    INVALID(s, crfdr_set_sampled_objective(s, 1, NULL, index, 0, sampled_value, sampled_gradient, NULL), "rows");
    INVALID(s, crfdr_set_sampled_data(s, 1, index, NULL, 0, x, NULL), "cols");
    INVALID(s, crfdr_set_sampled_data(s, 1, index, index, 0, NULL, NULL), "values");
    INVALID(s, crfdr_set_dense_data(s, NULL, x), "values");
    INVALID(s, crfdr_set_start(s, 1, x, NULL), "right");
    INVALID(s, crfdr_set_number(s, NULL, 1), "option");
    INVALID(s, crfdr_set_choice(s, "method", NULL), "value");
    INVALID(s, crfdr_get_info(s, "value", NULL), "out");
    INVALID(s, crfdr_get_entries(s, 1, index, index, 0, NULL), "out");
    INVALID(s, crfdr_check_gradient(s, NULL), "relative_error");
    still_solves(s);
}

static void bad_samples_are_located(void) {
    crfdr_solver *s = usable();
    int64_t low[] = {0, 1, 2}, high[] = {1, 2, 3}, wild[] = {0, INT64_MIN, 3};
    double ones[] = {1, 1, 1}, out[3];
    INVALID(s, crfdr_set_sampled_data(s, 3, high, high, 0, ones, NULL), "rows[2] is 3");
    CHECK(strstr(crfdr_message(s), "fit index_base 1"));
    INVALID(s, crfdr_get_entries(s, 3, low, low, 1, out), "fit index_base 0");
    INVALID(s, crfdr_set_sampled_objective(s, 3, low, wild, 0, sampled_value, sampled_gradient, NULL),
            "cols[1] is -9223372036854775808");
    CHECK(!strstr(crfdr_message(s), "would fit"));
    INVALID(s, crfdr_set_sampled_data(s, 3, low, low, 2, ones, NULL), "index_base is 2");
    INVALID(s, crfdr_set_sampled_data(s, 3, low, low, 0, (double[]){1, NAN, 1}, NULL), "values[1] is NaN");
    INVALID(s, crfdr_set_sampled_data(s, 3, low, low, 0, ones, (double[]){1, 1, -2}), "weights[2] is -2");
    INVALID(s, crfdr_set_dense_data(s, (double[9]){[4] = -INFINITY}, NULL), "values[4] is -inf");
    INVALID(s, crfdr_set_dense_data(s, (double[9]){0}, (double[9]){[3] = NAN}), "weights[3] is NaN");
    INVALID(s, crfdr_set_start(s, 1, ones, (double[]){1, INFINITY, 1}), "right[1] is inf");
    choose(s, "loss", "logistic");
    CHECK(crfdr_solve(s) != CRFDR_OK && strstr(crfdr_message(s), "values[0] is 3"));
    choose(s, "loss", "squared");
    still_solves(s);
}

static void bad_options_get_a_suggestion(void) {
    crfdr_solver *s = usable();
    double out;
    CHECK_ERROR(s, crfdr_set_number(s, "tolerence", 1), CRFDR_ERROR_UNKNOWN_NAME, "\"tolerance\"");
    CHECK_ERROR(s, crfdr_set_number(s, "MaxIter", 1), CRFDR_ERROR_UNKNOWN_NAME, "\"max_iterations\"");
    CHECK_ERROR(s, crfdr_set_number(s, "\xff\xfe", 1), CRFDR_ERROR_UNKNOWN_NAME, "unknown option");
    CHECK_ERROR(s, crfdr_set_choice(s, "loss", "hubber"), CRFDR_ERROR_UNKNOWN_NAME, "\"huber\"");
    CHECK_ERROR(s, crfdr_get_info(s, "iteration", &out), CRFDR_ERROR_UNKNOWN_NAME, "\"iterations\"");
    INVALID(s, crfdr_set_number(s, "max_iterations", 2.5), "whole number");
    INVALID(s, crfdr_set_number(s, "backtrack_factor", 1), "between 0 and 1");
    INVALID(s, crfdr_set_number(s, "initial_rank", 3), "max_rank");
    INVALID(s, crfdr_set_number(s, "method", 1), "crfdr_set_choice");
    INVALID(s, crfdr_set_choice(s, "ridge", "1"), "crfdr_set_number");
    for (int k = 0; crfdr_option_name(k); k++)
        INVALID(s, crfdr_set_number(s, crfdr_option_name(k), NAN), crfdr_option_name(k));
    still_solves(s);
}

static void an_incomplete_or_contradictory_setup_is_refused(void) {
    crfdr_solver *s;
    double out;
    CHECK_OK(NULL, crfdr_new(3, 3, 2, &s));
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "no objective");
    CHECK_ERROR(s, crfdr_check_gradient(s, &out), CRFDR_ERROR_INVALID_SETUP, "no objective");
    CHECK_OK(s, give(s, &diagonal, DENSE_CALLBACK));
    choose(s, "method", "pgd"), set(s, "nuclear", 1);
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "nuclear");
    set(s, "nuclear", 0), set(s, "initial_rank", 1);
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "initial_rank");
    set(s, "initial_rank", 0), choose(s, "loss", "huber");
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "loss");
    choose(s, "loss", "squared");
    still_solves(s);
}

static void a_structure_refuses_what_it_cannot_take(void) {
    static const char *const refused[][3] = {{"method", "rfdr", "auto"},
                                             {"loss", "huber", "squared"},
                                             {"offsets", "both", "none"},
                                             {"scale", "columns", "none"}};
    crfdr_solver *s;
    INVALID(NULL, crfdr_new_structured(3, 3, 1, STRUCTURES, &s), "structure is 4");
    INVALID(NULL, crfdr_new_structured(3, 4, 1, CRFDR_PSD, &s), "square");
    INVALID(NULL, crfdr_new_structured(4, 3, 1, CRFDR_HERMITIAN_PSD, &s), "square");
    for (crfdr_structure structure = CRFDR_PSD; structure < STRUCTURES; structure++) {
        problem p = new_structured_problem(structure, 3, 3);
        for (int k = 0; k < 9; k++) p.a[parts_of(structure) * k] = diagonal.a[k];
        s = solver_for(&p, DENSE_DATA, 2, "auto");
        for (int k = 0; k < 4; k++) {
            choose(s, refused[k][0], refused[k][1]);
            CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, refused[k][0]);
            choose(s, refused[k][0], refused[k][2]);
        }
        // The last double of an array is checked too.
        double values[18] = {0}, factor[6] = {0};
        values[length_of(&p) - 1] = factor[3 * parts_of(structure) - 1] = INFINITY;
        INVALID(s, crfdr_set_dense_data(s, values, NULL), parts_of(structure) == 2 ? "values[17]" : "values[8]");
        INVALID(s, crfdr_set_start(s, 1, factor, factor), parts_of(structure) == 2 ? "left[5]" : "left[2]");
        still_solves(s), free_problem(&p);
    }
}

static void put_nan(double *out, int64_t count) { out[count - 1] = NAN; }
static void negate(double *out, int64_t count) {
    while (count--) out[count] *= -1;
}
static void twice(double *out, int64_t count) {
    while (count--) out[count] *= 2;
}

static void a_broken_gradient_fails_and_points_to_the_check(void) {
    uint64_t state = 1;
    double *start = normals(33, &state);
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++)
        for (int fault = 0; fault < 3; fault++)
            for (int rank = 0; rank <= 2; rank++)
                for (int form = 0; form < CALLBACK_FORMS; form++)
                    for (int method = 0; method < methods_for(structure); method++) {
                        problem p = structured_problem(structure, 8, 7, 2, 0.1, 0.9, 2);
                        p.skip_output = fault == 0, p.after = fault == 1 ? put_nan : negate;
                        crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
                        in_case("%s, %s, %s, fault %d, from rank %d", structure_names[structure], form_names[form],
                                methods[method], fault, rank);
                        CHECK_OK(s, crfdr_set_start(s, rank, start, start + !is_psd(structure)));
                        CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_BAD_GRADIENT, "crfdr_check_gradient");
                        CHECK_STATUS(s, CRFDR_FAILED);
                        p.skip_output = 0, p.after = NULL;
                        set(s, "max_iterations", 3), solve(s);
                        crfdr_free(s), free_problem(&p);
                    }
    free(start);
}

static double with_transposed_gradient(const problem *p, const double *x, double *g) {
    problem plain = *p;
    int parts = parts_of(p->structure);
    double straight[72];
    plain.function = NULL;
    double value = evaluate(&plain, x, straight);
    for (int k = 0; g && k < 36; k++) memcpy(g + parts * k, straight + parts * (k / 6 + k % 6 * 6), parts * sizeof *g);
    return value;
}

static void conjugate(double *out, int64_t count) {
    for (int64_t k = 1; k < count; k += 2) out[k] *= -1;
}

static void the_check_tells_right_gradients_from_wrong(void) {
    static const double scales[] = {1, 1e-50, 1e50};
    // The last fault conjugates, which leaves a real gradient right.
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++)
        for (int k = 0; k < 3; k++)
            for (int form = 0; form < FORMS; form++)
                for (int iterations = 0; iterations <= 100; iterations += 50)
                    for (int fault = 0; fault < (form < CALLBACK_FORMS ? 3 + parts_of(structure) : 1); fault++) {
                        problem p = structured_problem(structure, 6, 6, 2, 0.2 * (iterations < 100), 1, 3);
                        for (int l = 0; l < length_of(&p); l++) p.a[l] *= scales[k];
                        crfdr_solver *s = solver_for(&p, form, 2, "auto");
                        set(s, "max_iterations", iterations), solve(s);
                        p.after = fault == 1 ? twice : fault == 2 ? negate : fault == 4 ? conjugate : NULL;
                        p.function = fault == 3 ? with_transposed_gradient : NULL;
                        double error = NAN;
                        CHECK_OK(s, crfdr_check_gradient(s, &error));
                        // A gradient and its transpose have the same symmetric part.
                        int is_wrong = fault && !(fault == 3 && structure == CRFDR_PSD);
                        CHECK_THAT(is_wrong ? error > 0.01 : error < 1e-6,
                                   "error %g, fault %d, scale %g, %d iterations", error, fault, scales[k], iterations);
                        crfdr_free(s), free_problem(&p);
                    }
}

// Linear where the offset is 0, and concave otherwise.
static double bottomless(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int k = 0; k < length_of(p); k++) {
        sum -= p->a[k] * x[k] + p->offset * x[k] * x[k] / 2;
        if (g) g[k] = -p->a[k] - p->offset * x[k];
    }
    return sum;
}

static void an_unbounded_f_says_so(void) {
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) {
        problem p = structured_problem(structure, 6, 5, 2, 1, 1, 4);
        p.function = bottomless;
        for (int way = 0; way < 4; way++)
            for (int form = 0; form < CALLBACK_FORMS; form++)
                for (int method = 0; method < methods_for(structure); method++) {
                    p.offset = way % 2;
                    crfdr_solver *s = solver_for(&p, form, 2, methods[method]);
                    set(s, "initial_step", way / 2);
                    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_UNBOUNDED, "unbounded below");
                    crfdr_free(s);
                }
        free_problem(&p);
    }
}

static int32_t reenter(problem *p, int is_gradient) {
    crfdr_solver *s = p->solver;
    double out = is_gradient;
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_BUSY, "busy");
    CHECK_ERROR(s, crfdr_set_number(s, "ridge", 1), CRFDR_ERROR_BUSY, "busy");
    CHECK_ERROR(s, crfdr_get_info(s, "value", &out), CRFDR_ERROR_BUSY, "busy");
    CHECK_ERROR(s, crfdr_get_factors(s, 2, NULL, NULL, NULL), CRFDR_ERROR_BUSY, "busy");
    CHECK(crfdr_get_rank(s) == -1);
    crfdr_free(s);
    return 0;
}

static void a_call_from_a_callback_is_busy(void) {
    diagonal.before = reenter;
    for (int form = 0; form < CALLBACK_FORMS; form++) still_solves(solver_for(&diagonal, form, 2, "auto"));
    CHECK(diagonal.calls > 0);
    diagonal.before = NULL;
}

int main(int argc, char **argv) {
    diagonal = new_problem(3, 3);
    diagonal.a[0] = 3, diagonal.a[4] = 2, diagonal.a[8] = 1;
    int failed =
        RUN_TESTS(argc, argv, TEST(sizes_are_checked), TEST(null_pointers_are_refused), TEST(bad_samples_are_located),
                  TEST(bad_options_get_a_suggestion), TEST(an_incomplete_or_contradictory_setup_is_refused),
                  TEST(a_structure_refuses_what_it_cannot_take), TEST(a_broken_gradient_fails_and_points_to_the_check),
                  TEST(the_check_tells_right_gradients_from_wrong), TEST(an_unbounded_f_says_so),
                  TEST(a_call_from_a_callback_is_busy));
    free_problem(&diagonal);
    return failed;
}
