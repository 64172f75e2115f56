// Constraints and linear objectives: closed forms, and what a mistake gets.
#include "harness.h"

static const double ACCURACY = 1e-4;

static crfdr_solver *new_solver(int m, int n, int max_rank, crfdr_structure structure) {
    crfdr_solver *s = NULL;
    CHECK_OK(NULL, crfdr_new_structured(m, n, max_rank, structure, &s));
    return s;
}

static void converge(crfdr_solver *s) {
    CHECK_OK(s, crfdr_solve(s));
    CHECK_STATUS(s, CRFDR_CONVERGED);
}

static double entry(const crfdr_solver *s, int64_t row, int64_t col) {
    double x = NAN;
    CHECK_OK(s, crfdr_get_entries(s, 1, &row, &col, 0, &x));
    return x;
}

// For a solver with one constraint.
static double multiplier(const crfdr_solver *s) {
    double y = INFINITY;
    CHECK_OK(s, crfdr_get_multipliers(s, &y));
    return y;
}

// The arguments of crfdr_set_constraints, for one constraint on a 2-by-3 matrix.
typedef struct {
    int64_t which[2];
    int64_t rows[2];
    int64_t cols[2];
    int32_t base;
    double coefficients[2];
    double lower;
    double upper;
} constraint;

static crfdr_error impose(crfdr_solver *s, constraint c) {
    return crfdr_set_constraints(s, 1, 2, c.which, c.rows, c.cols, c.base, c.coefficients, &c.lower, &c.upper);
}

// Bounds X(0, 0) + 2 X(1, 2). That is 5 at the target of `projection`, and the coefficients' squares add up
// to 5. So a bound b that holds X back has the multiplier y = (5 - b) / 5, and X(1, 2) = 2 - 2 y.
static constraint corners(int32_t base, double lower, double upper) {
    return (constraint){{base, base}, {base, base + 1}, {base, base + 2}, base, {1, 2}, lower, upper};
}

static crfdr_solver *projection(constraint c) {
    crfdr_solver *s = new_solver(2, 3, 2, CRFDR_GENERAL);
    CHECK_OK(s, crfdr_set_dense_data(s, (double[]){1, 3, 0, 1, 2, 2}, NULL));
    CHECK_OK(s, impose(s, c));
    return s;
}

static void check_projection(const crfdr_solver *s, double y) {
    CHECK_STATUS(s, CRFDR_CONVERGED);
    CHECK_NEAR(multiplier(s), y, ACCURACY);
    CHECK_NEAR(entry(s, 1, 2), 2 - 2 * y, ACCURACY);
    CHECK_NEAR(info(s, "value"), 5 * y * y / 2, ACCURACY);
    CHECK_NEAR(info(s, "violation"), 0, 1e-5);
}

// Both the result that is there and that of another solve.
static void check_projection_is_kept(crfdr_solver *s, double y) {
    check_projection(s, y);
    converge(s);
    check_projection(s, y);
}

// f is the sum of X(i, i + 1) around a cycle of n nodes.
static crfdr_solver *cycle(int n, int max_rank) {
    int64_t rows[6], cols[6];
    for (int i = 0; i < n; i++) rows[i] = i, cols[i] = (i + 1) % n;
    crfdr_solver *s = new_solver(n, n, max_rank, CRFDR_PSD);
    CHECK_OK(s, crfdr_set_linear_objective(s, n, rows, cols, 0, (double[]){1, 1, 1, 1, 1, 1}));
    return s;
}

static void check_certified_minimum(crfdr_solver *s, double minimum) {
    converge(s);
    CHECK_NEAR(info(s, "value"), minimum, ACCURACY);
    CHECK_NEAR(info(s, "lower_bound"), minimum, 10 * ACCURACY);
    CHECK(info(s, "lower_bound") <= minimum + 1e-12);
    CHECK(info(s, "certified") == 1);
}

static void a_unit_diagonal_spreads_the_five_cycle_into_a_pentagram(void) {
    const double cosine = -(1 + sqrt(5)) / 4;
    crfdr_solver *s = cycle(5, 3);
    CHECK_OK(s, crfdr_set_number(s, "unit_diagonal", 1));
    check_certified_minimum(s, 5 * cosine);
    for (int i = 0; i < 5; i++) {
        CHECK_NEAR(entry(s, i, i), 1, 1e-12);
        CHECK_NEAR(entry(s, i, (i + 1) % 5), cosine, ACCURACY);
    }
    crfdr_free(s);
}

// The block off the diagonal has a norm of at most 1, so the least f is minus the nuclear norm of its coefficients.
static void identity_blocks_give_the_nuclear_norm(void) {
    crfdr_solver *s = new_solver(4, 4, 3, CRFDR_PSD);
    CHECK_OK(s, crfdr_set_linear_objective(s, 2, (int64_t[]){1, 2}, (int64_t[]){4, 3}, 1, (double[]){3, -2}));
    CHECK_OK(s, crfdr_set_number(s, "unit_diagonal", 2));
    check_certified_minimum(s, -5);
    CHECK_NEAR(entry(s, 0, 1), 0, 1e-12);
    CHECK_NEAR(entry(s, 3, 3), 1, 1e-12);
    crfdr_free(s);
}

// C(1, 0) is 1 + 2i and 2 + 2i, which add up. The Hermitian part of C has the eigenvalues 5 / 2 and -5 / 2.
static void a_trace_gives_the_least_eigenvalue_of_the_hermitian_part(void) {
    crfdr_solver *s = new_solver(2, 2, 2, CRFDR_HERMITIAN_PSD);
    CHECK_OK(s, crfdr_set_linear_objective(s, 2, (int64_t[]){1, 1}, (int64_t[]){0, 0}, 0, (double[]){1, 2, 2, 2}));
    CHECK_OK(s, crfdr_set_number(s, "trace", 2));
    check_certified_minimum(s, -5);
    double x[2];
    CHECK_OK(s, crfdr_get_entries(s, 1, (int64_t[]){1}, (int64_t[]){0}, 0, x));
    CHECK_NEAR(x[0], -0.6, ACCURACY);
    CHECK_NEAR(x[1], -0.8, ACCURACY);
    crfdr_free(s);
}

static void a_multiplier_is_positive_at_an_upper_bound_and_negative_at_a_lower(void) {
    const struct {
        double lower, upper, y;
    } cases[] = {{0, 0, 1}, {-INFINITY, 2.5, 0.5}, {10, INFINITY, -1}, {0, 6, 0}, {-INFINITY, INFINITY, 0}};
    for (int k = 0; k < 5; k++) {
        in_case("from %g to %g", cases[k].lower, cases[k].upper);
        crfdr_solver *s = projection(corners(k % 2, cases[k].lower, cases[k].upper));
        converge(s);
        check_projection(s, cases[k].y);
        CHECK(isnan(info(s, "lower_bound")));
        crfdr_free(s);
    }
}

static void multipliers_are_nan_until_these_constraints_have_been_solved(void) {
    crfdr_solver *s = projection(corners(0, 0, 0));
    CHECK(isnan(multiplier(s)));
    converge(s);
    check_projection(s, 1);
    CHECK_OK(s, impose(s, corners(0, 10, 10)));
    CHECK(isnan(multiplier(s)));
    converge(s);
    check_projection(s, -1);
    crfdr_free(s);
}

static void zero_constraints_remove_them_all(void) {
    crfdr_solver *s = projection(corners(0, 0, 0));
    converge(s);
    CHECK_OK(s, crfdr_set_constraints(s, 0, 0, NULL, NULL, NULL, 0, NULL, NULL, NULL));
    converge(s);
    CHECK_NEAR(entry(s, 1, 2), 2, ACCURACY);
    double unwritten = 7;
    CHECK_OK(s, crfdr_get_multipliers(s, &unwritten));
    CHECK(unwritten == 7);
    CHECK_OK(s, crfdr_get_multipliers(s, NULL));
    crfdr_free(s);
}

static void a_bad_block_size_or_trace_is_named_and_changes_nothing(void) {
    crfdr_solver *s = cycle(6, 2);
    CHECK_OK(s, crfdr_set_number(s, "unit_diagonal", 1));
    converge(s);
    CHECK_INVALID(s, crfdr_set_number(s, "unit_diagonal", 4), "must divide n = 6");
    CHECK_INVALID(s, crfdr_set_number(s, "unit_diagonal", 3), "at most max_rank = 2");
    CHECK_INVALID(s, crfdr_set_number(s, "trace", 1), "cannot both be set");
    const double sizes[] = {-1, 1.5, NAN, INFINITY}, traces[] = {-1, NAN, INFINITY};
    for (int k = 0; k < 4; k++) CHECK_INVALID(s, crfdr_set_number(s, "unit_diagonal", sizes[k]), "unit_diagonal");
    CHECK_STATUS(s, CRFDR_CONVERGED);
    // An even cycle alternates its signs, so that f is minus the trace.
    check_certified_minimum(s, -6);

    CHECK_OK(s, crfdr_set_number(s, "unit_diagonal", 0));
    CHECK_OK(s, crfdr_set_number(s, "trace", 2));
    CHECK_INVALID(s, crfdr_set_number(s, "unit_diagonal", 1), "cannot both be set");
    for (int k = 0; k < 3; k++) CHECK_INVALID(s, crfdr_set_number(s, "trace", traces[k]), "trace");
    check_certified_minimum(s, -2);
    crfdr_free(s);
}

static void the_two_options_need_a_positive_semidefinite_structure(void) {
    const crfdr_structure structures[] = {CRFDR_GENERAL, CRFDR_COMPLEX};
    for (int k = 0; k < 2; k++) {
        crfdr_solver *s = new_solver(1, 1, 1, structures[k]);
        CHECK_INVALID(s, crfdr_set_number(s, "unit_diagonal", 1), "unit_diagonal needs the structure psd");
        CHECK_INVALID(s, crfdr_set_number(s, "trace", 1), "trace needs the structure psd");
        CHECK(strstr(crfdr_message(s), "crfdr_set_constraints"));
        CHECK_OK(s, crfdr_set_dense_data(s, (double[]){3, 0}, NULL));
        converge(s);
        CHECK_NEAR(info(s, "value"), 0, 1e-8);
        crfdr_free(s);
    }
}

static void an_index_out_of_range_is_named_and_changes_nothing(void) {
    crfdr_solver *s = projection(corners(0, 0, 0));
    converge(s);
    for (int32_t base = 0; base < 2; base++) {
        for (int is_above = 0; is_above < 2; is_above++) {
            in_case("index_base %d, %s the range", base, is_above ? "above" : "below");
            constraint c = corners(base, 10, 10);
            c.which[1] = base + (is_above ? 1 : -1);
            CHECK_INVALID(s, impose(s, c), "which[1]");
            c = corners(base, 10, 10);
            c.rows[1] = base + (is_above ? 2 : -1);
            CHECK_INVALID(s, impose(s, c), "rows[1]");
            CHECK_INVALID(s, crfdr_set_linear_objective(s, 2, c.rows, c.cols, base, c.coefficients), "rows[1]");
            c = corners(base, 10, 10);
            c.cols[1] = base + (is_above ? 3 : -1);
            CHECK_INVALID(s, impose(s, c), "cols[1]");
            CHECK_INVALID(s, crfdr_set_linear_objective(s, 2, c.rows, c.cols, base, c.coefficients), "cols[1]");
        }
    }
    in_case("index_base 2");
    constraint c = corners(2, 10, 10);
    CHECK_INVALID(s, impose(s, c), "index_base");
    CHECK_INVALID(s, crfdr_set_linear_objective(s, 2, c.rows, c.cols, 2, c.coefficients), "index_base");
    check_projection_is_kept(s, 1);
    crfdr_free(s);
}

static void a_bad_bound_or_coefficient_is_named_and_changes_nothing(void) {
    crfdr_solver *s = projection(corners(0, 0, 0));
    converge(s);
    CHECK_INVALID(s, impose(s, corners(0, 2, 1)), "must be at most upper[0]");
    CHECK_INVALID(s, impose(s, corners(0, NAN, 1)), "lower[0]");
    CHECK_INVALID(s, impose(s, corners(0, 1, NAN)), "upper[0]");
    CHECK_INVALID(s, impose(s, corners(0, INFINITY, INFINITY)), "lower[0]");
    CHECK_INVALID(s, impose(s, corners(0, -INFINITY, -INFINITY)), "upper[0]");
    for (int k = 0; k < 2; k++) {
        constraint c = corners(0, 10, 10);
        c.coefficients[1] = k ? INFINITY : NAN;
        CHECK_INVALID(s, impose(s, c), "coefficients[1]");
        CHECK_INVALID(s, crfdr_set_linear_objective(s, 2, c.rows, c.cols, 0, c.coefficients), "values[1]");
    }
    check_projection_is_kept(s, 1);
    crfdr_free(s);
}

static void a_null_or_a_negative_count_is_named_and_changes_nothing(void) {
    crfdr_solver *s = projection(corners(0, 0, 0));
    converge(s);
    const int64_t at[] = {0};
    const double one[] = {1};
    CHECK_INVALID(s, crfdr_set_constraints(s, -1, 1, at, at, at, 0, one, one, one), "constraints is -1");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, -1, at, at, at, 0, one, one, one), "count is -1");
    CHECK_INVALID(s, crfdr_set_constraints(s, 0, 1, at, at, at, 0, one, one, one), "which[0]");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, 1, NULL, at, at, 0, one, one, one), "which");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, 1, at, NULL, at, 0, one, one, one), "rows");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, 1, at, at, NULL, 0, one, one, one), "cols");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, 1, at, at, at, 0, NULL, one, one), "coefficients");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, 1, at, at, at, 0, one, NULL, one), "lower");
    CHECK_INVALID(s, crfdr_set_constraints(s, 1, 1, at, at, at, 0, one, one, NULL), "upper");
    CHECK_INVALID(s, crfdr_set_linear_objective(s, -1, at, at, 0, one), "count is -1");
    CHECK_INVALID(s, crfdr_set_linear_objective(s, 1, NULL, at, 0, one), "rows");
    CHECK_INVALID(s, crfdr_set_linear_objective(s, 1, at, NULL, 0, one), "cols");
    CHECK_INVALID(s, crfdr_set_linear_objective(s, 1, at, at, 0, NULL), "values");
    CHECK_INVALID(s, crfdr_get_multipliers(s, NULL), "multipliers");
    double y;
    CHECK_INVALID(NULL, crfdr_set_constraints(NULL, 1, 1, at, at, at, 0, one, one, one), "NULL");
    CHECK_INVALID(NULL, crfdr_set_linear_objective(NULL, 1, at, at, 0, one), "NULL");
    CHECK_INVALID(NULL, crfdr_get_multipliers(NULL, &y), "NULL");
    check_projection_is_kept(s, 1);
    crfdr_free(s);
}

static void a_solve_that_is_refused_says_what_does_work(void) {
    const struct {
        const char *option, *refused, *taken;
    } cases[] = {{"method", "crfdr", "auto"}, {"loss", "huber", "squared"}, {"offsets", "columns", "none"}};
    for (int k = 0; k < 3; k++) {
        in_case("%s %s", cases[k].option, cases[k].refused);
        crfdr_solver *s = projection(corners(0, 0, 0));
        CHECK_OK(s, crfdr_set_choice(s, cases[k].option, cases[k].refused));
        CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "does not work with constraints");
        CHECK(strstr(crfdr_message(s), cases[k].option));
        CHECK(strstr(crfdr_message(s), "method auto") && strstr(crfdr_message(s), "loss squared"));
        CHECK_OK(s, crfdr_set_choice(s, cases[k].option, cases[k].taken));
        converge(s);
        check_projection(s, 1);
        crfdr_free(s);
    }
}

// No entry of a correlation matrix is above 1.
static void constraints_that_cannot_be_met_name_the_worst(void) {
    crfdr_solver *s = cycle(3, 3);
    CHECK_OK(s, crfdr_set_number(s, "unit_diagonal", 1));
    CHECK_OK(s, crfdr_set_constraints(s, 2, 2, (int64_t[]){1, 2}, (int64_t[]){1, 1}, (int64_t[]){2, 3}, 1,
                                      (double[]){1, 1}, (double[]){-1, 2}, (double[]){1, 2}));
    crfdr_solve(s);
    CHECK(crfdr_get_status(s) != CRFDR_CONVERGED);
    CHECK_THAT(strstr(crfdr_message(s), "the worst is constraint 2"), "%s", crfdr_message(s));
    crfdr_free(s);
}

// X = x x' with x = (1, t, -t) has X(0, 0) = 1 and f = -t^2.
static void a_linear_objective_that_the_constraints_do_not_bound_is_called_unbounded(void) {
    crfdr_solver *s = cycle(3, 3);
    const int64_t at[] = {0};
    const double one[] = {1};
    CHECK_OK(s, crfdr_set_constraints(s, 1, 1, at, at, at, 0, one, one, one));
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_UNBOUNDED, "unbounded");
    CHECK_STATUS(s, CRFDR_FAILED);
    crfdr_free(s);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(a_unit_diagonal_spreads_the_five_cycle_into_a_pentagram),
                     TEST(identity_blocks_give_the_nuclear_norm),
                     TEST(a_trace_gives_the_least_eigenvalue_of_the_hermitian_part),
                     TEST(a_multiplier_is_positive_at_an_upper_bound_and_negative_at_a_lower),
                     TEST(multipliers_are_nan_until_these_constraints_have_been_solved),
                     TEST(zero_constraints_remove_them_all),
                     TEST(a_bad_block_size_or_trace_is_named_and_changes_nothing),
                     TEST(the_two_options_need_a_positive_semidefinite_structure),
                     TEST(an_index_out_of_range_is_named_and_changes_nothing),
                     TEST(a_bad_bound_or_coefficient_is_named_and_changes_nothing),
                     TEST(a_null_or_a_negative_count_is_named_and_changes_nothing),
                     TEST(a_solve_that_is_refused_says_what_does_work),
                     TEST(constraints_that_cannot_be_met_name_the_worst),
                     TEST(a_linear_objective_that_the_constraints_do_not_bound_is_called_unbounded));
}
