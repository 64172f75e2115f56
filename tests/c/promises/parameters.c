// Further parameters: the order of the calls, the bounds, and what a mistake gets.
#include "harness.h"

enum { M = 4, N = 3 };
static const double ACCURACY = 1e-4;

// f is |X + t - A|^2 / 2 + |X|^2 / 2, with an intercept t for each column, and A is CENTRED plus MEANS. The columns of
// CENTRED add up to 0 and its last is 0. So at rank 1, X is half of it and t is MEANS, also where a bound holds the last
// intercept a little off.
static const double CENTRED[M * N] = {6, -6, 2, -2, 3, -3, 1, -1, 0, 0, 0, 0};
static const double MEANS[N] = {1, -2, 0.5};
static const double ZEROS[N] = {0, 0, 0};
static const int64_t ROWS[M * N] = {0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3};
static const int64_t COLS[M * N] = {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2};

typedef enum { DENSE, SAMPLED, FACTORED, LIFTED, FORMS } form;
typedef enum { NOTHING, LOAD, VALUE, GRADIENT, PARAMETER_GRADIENT } event;
typedef enum { NONE, UNWRITTEN, NOT_A_NUMBER, SECOND_DOUBLED, X_DOUBLED, LOAD_FAILS, GRADIENT_FAILS, FENCED } fault;

// Under FENCED, `load` refuses a first intercept above this, and f has a barrier there.
static const double FENCE = 0.01;

typedef struct {
    const double *lower;
    const double *upper;
    fault fault;
    // NOTHING before a call of the library.
    event latest;
    int refusals;
    double t[N];
    double g[M * N];
    double dt[N];
} model;

static int32_t load(const double *t, void *user) {
    model *p = user;
    for (int j = 0; j < N; j++) CHECK((!p->lower || t[j] >= p->lower[j]) && (!p->upper || t[j] <= p->upper[j]));
    if (p->fault == LOAD_FAILS) return -1;
    if (p->fault == FENCED && t[0] >= FENCE) {
        p->refusals++;
        p->latest = NOTHING;
        return 1;
    }
    memcpy(p->t, t, sizeof p->t);
    p->latest = LOAD;
    return 0;
}

static int32_t value(const double *x, double *f, void *user) {
    model *p = user;
    CHECK_THAT(p->latest != NOTHING, "a value came before a load");
    p->latest = VALUE;
    *f = 0;
    memset(p->dt, 0, sizeof p->dt);
    for (int at = 0; at < M * N; at++) {
        const double residual = x[at] + p->t[at / M] - CENTRED[at] - MEANS[at / M];
        *f += (residual * residual + x[at] * x[at]) / 2;
        p->g[at] = (residual + x[at]) * (p->fault == X_DOUBLED ? 2 : 1);
        p->dt[at / M] += residual;
    }
    if (p->fault == FENCED) {
        *f -= 1e-3 * log(FENCE - p->t[0]);
        p->dt[0] += 1e-3 / (FENCE - p->t[0]);
    }
    return 0;
}

static void note_gradient(model *p) {
    CHECK_THAT(p->latest >= VALUE, "a gradient came before the value at its parameters");
    p->latest = GRADIENT;
}

static int32_t gradient(const double *x, double *g, void *user) {
    (void)x;
    model *p = user;
    note_gradient(p);
    memcpy(g, p->g, sizeof p->g);
    return 0;
}

static int32_t factored_value(int64_t k, const double *left, const double *right, double *f, void *user) {
    double x[M * N] = {0};
    for (int at = 0; at < M * N; at++)
        for (int l = 0; l < k; l++) x[at] += left[at % M + M * l] * right[at / M + N * l];
    return value(x, f, user);
}

static int32_t product(int64_t k, const double *left, const double *right, int32_t transpose, int64_t width,
                       const double *block, double *out, void *user) {
    (void)k, (void)left, (void)right;
    model *p = user;
    note_gradient(p);
    memset(out, 0, (size_t)((transpose ? N : M) * width) * sizeof *out);
    for (int at = 0; at < M * N; at++)
        for (int l = 0; l < width; l++) {
            if (transpose) out[at / M + N * l] += p->g[at] * block[at % M + M * l];
            else out[at % M + M * l] += p->g[at] * block[at / M + N * l];
        }
    return 0;
}

static int32_t lifted(int64_t k, const double *left, const double *right, double *f, double *to_left, double *to_right,
                      void *user) {
    factored_value(k, left, right, f, user);
    if (!to_left) return 0;
    product(k, left, right, 0, k, right, to_left, user);
    return product(k, left, right, 1, k, left, to_right, user);
}

static int32_t parameter_gradient(double *dt, void *user) {
    model *p = user;
    CHECK_THAT(p->latest == GRADIENT, "the parameter gradient followed event %d", p->latest);
    p->latest = PARAMETER_GRADIENT;
    memcpy(dt, p->dt, (p->fault == UNWRITTEN ? N - 1 : N) * sizeof *dt);
    if (p->fault == NOT_A_NUMBER) dt[1] = NAN;
    if (p->fault == SECOND_DOUBLED) dt[1] *= 2;
    return p->fault == GRADIENT_FAILS ? -1 : 0;
}

static void set_objective(crfdr_solver *s, form given, model *p) {
    in_case("form %d", given);
    if (given == DENSE) CHECK_OK(s, crfdr_set_dense_objective(s, value, gradient, p));
    if (given == SAMPLED) CHECK_OK(s, crfdr_set_sampled_objective(s, M * N, ROWS, COLS, 0, value, gradient, p));
    if (given == FACTORED) CHECK_OK(s, crfdr_set_factored_objective(s, factored_value, product, p));
    if (given == LIFTED) CHECK_OK(s, crfdr_set_lifted_objective(s, lifted, p));
}

static crfdr_solver *new_solver(form given, const double *start, model *p) {
    crfdr_solver *s = NULL;
    CHECK_OK(NULL, crfdr_new(M, N, 1, &s));
    CHECK_OK(s, crfdr_set_parameters(s, N, start, p->lower, p->upper, load, parameter_gradient, p));
    set_objective(s, given, p);
    return s;
}

static void check_parameters(const crfdr_solver *s, const double *expected, double tolerance) {
    double t[N] = {NAN, NAN, NAN};
    CHECK_OK(s, crfdr_get_parameters(s, t));
    for (int j = 0; j < N; j++) CHECK_NEAR(t[j], expected[j], tolerance);
}

static void check_solution(crfdr_solver *s, model *p, double last) {
    double x[M * N];
    p->latest = NOTHING;
    CHECK_OK(s, crfdr_solve(s));
    CHECK_STATUS(s, CRFDR_CONVERGED);
    check_parameters(s, (double[]){MEANS[0], MEANS[1], last}, ACCURACY);
    CHECK_OK(s, crfdr_get_entries(s, M * N, ROWS, COLS, 0, x));
    for (int at = 0; at < M * N; at++) CHECK_NEAR(x[at], CENTRED[at] / 2, ACCURACY);
}

static void every_form_is_called_in_order_and_within_the_bounds(void) {
    const double lower[] = {-INFINITY, -3, 0.75}, upper[] = {INFINITY, 0, 0.25}, fixed_upper[] = {1.5, INFINITY, 0.75};
    const struct {
        const double *lower, *upper;
        double start, last;
    } cases[] = {{NULL, NULL, 0, 0.5}, {lower, NULL, 2, 0.75}, {NULL, upper, 0, 0.25}, {lower, fixed_upper, 0.75, 0.75}};
    for (form given = DENSE; given < FORMS; given++)
        for (size_t c = 0; c < sizeof cases / sizeof *cases; c++) {
            model p = {.lower = cases[c].lower, .upper = cases[c].upper};
            crfdr_solver *s = new_solver(given, (double[]){0, 0, cases[c].start}, &p);
            in_case("form %d, bounds %d", given, (int)c);
            double figure = NAN;
            CHECK_OK(s, crfdr_check_gradient(s, &figure));
            CHECK(figure < 1e-6);
            check_solution(s, &p, cases[c].last);
            p.latest = NOTHING;
            CHECK_OK(s, crfdr_measure_stationarity(s, 0, &figure));
            CHECK(figure < 1e-3);
            crfdr_free(s);
        }
}

static void parameters_outlast_the_objective_and_the_start(void) {
    model p = {0};
    crfdr_solver *s = new_solver(DENSE, ZEROS, &p);
    check_parameters(s, ZEROS, 0);
    check_solution(s, &p, 0.5);
    double fitted[N];
    CHECK_OK(s, crfdr_get_parameters(s, fitted));
    set_objective(s, LIFTED, &p);
    CHECK_OK(s, crfdr_set_start(s, 0, NULL, NULL));
    check_parameters(s, fitted, 0);
    check_solution(s, &p, 0.5);
    crfdr_free(s);
}

static void solves_of_one_iteration_go_on_from_each_other(void) {
    model p = {0};
    crfdr_solver *s = new_solver(DENSE, ZEROS, &p);
    CHECK_OK(s, crfdr_set_number(s, "max_iterations", 1));
    double before = INFINITY;
    for (int round = 0; round < 3; round++) {
        p.latest = NOTHING;
        CHECK_OK(s, crfdr_solve(s));
        double x[M * N], t[N], f;
        CHECK_OK(s, crfdr_get_entries(s, M * N, ROWS, COLS, 0, x));
        CHECK_OK(s, crfdr_get_parameters(s, t));
        load(t, &p);
        value(x, &f, &p);
        CHECK_NEAR(info(s, "value"), f, 1e-10);
        CHECK(f <= before + 1e-10);
        before = f;
    }
    CHECK_OK(s, crfdr_set_number(s, "max_iterations", 1000));
    check_solution(s, &p, 0.5);
    crfdr_free(s);
}

static void a_count_of_zero_removes_them(void) {
    model p = {.fault = LOAD_FAILS};
    crfdr_solver *s = new_solver(DENSE, ZEROS, &p);
    CHECK_OK(s, crfdr_set_parameters(s, 0, NULL, NULL, NULL, NULL, NULL, NULL));
    CHECK_OK(s, crfdr_set_dense_data(s, CENTRED, NULL));
    CHECK_OK(s, crfdr_solve(s));
    CHECK_NEAR(info(s, "value"), 0, 1e-10);
    CHECK_OK(s, crfdr_get_parameters(s, NULL));
    crfdr_free(s);
}

static crfdr_error set_two(crfdr_solver *s, double start, double lower, double upper) {
    return crfdr_set_parameters(s, 2, (double[]){0, start}, (double[]){0, lower}, (double[]){0, upper}, load,
                                parameter_gradient, NULL);
}

static void a_bad_argument_is_named_and_changes_nothing(void) {
    model p = {0};
    crfdr_solver *s = new_solver(DENSE, ZEROS, &p);
    CHECK_INVALID(s, set_two(s, 1, 2, 0), "lower[1] is 2");
    CHECK_INVALID(s, set_two(s, 1, NAN, 2), "lower[1] is NaN");
    CHECK_INVALID(s, set_two(s, 1, 0, NAN), "upper[1]");
    CHECK_INVALID(s, set_two(s, NAN, 0, 2), "start[1] is NaN");
    CHECK_INVALID(s, set_two(s, INFINITY, 0, INFINITY), "start[1] is inf");
    CHECK_INVALID(s, set_two(s, 3, 0, 2), "start[1] is 3");
    CHECK_INVALID(s, set_two(s, -1, 0, 2), "start[1] is -1");
    CHECK_INVALID(s, crfdr_set_parameters(s, -1, ZEROS, NULL, NULL, load, parameter_gradient, NULL), "count");
    CHECK_INVALID(s, crfdr_set_parameters(s, N, NULL, NULL, NULL, load, parameter_gradient, NULL), "start");
    CHECK_INVALID(s, crfdr_set_parameters(s, N, ZEROS, NULL, NULL, NULL, parameter_gradient, NULL), "load");
    CHECK_INVALID(s, crfdr_set_parameters(s, N, ZEROS, NULL, NULL, load, NULL, NULL), "gradient");
    CHECK_INVALID(s, crfdr_get_parameters(s, NULL), "parameters");
    check_parameters(s, ZEROS, 0);
    check_solution(s, &p, 0.5);
    crfdr_free(s);
}

static void a_faulty_callback_is_named_and_the_solve_can_go_on(void) {
    const struct {
        fault fault;
        crfdr_error error;
        const char *callback, *words;
    } cases[] = {{UNWRITTEN, CRFDR_ERROR_BAD_GRADIENT, "parameter gradient", "entry 2"},
                 {NOT_A_NUMBER, CRFDR_ERROR_BAD_GRADIENT, "parameter gradient", "entry 1"},
                 {LOAD_FAILS, CRFDR_ERROR_CALLBACK, "load", "-1"},
                 {GRADIENT_FAILS, CRFDR_ERROR_CALLBACK, "parameter gradient", "-1"}};
    for (form given = DENSE; given < FORMS; given++)
        for (size_t c = 0; c < sizeof cases / sizeof *cases; c++) {
            model p = {.fault = cases[c].fault};
            crfdr_solver *s = new_solver(given, ZEROS, &p);
            CHECK_ERROR(s, crfdr_solve(s), cases[c].error, cases[c].words);
            CHECK_THAT(strstr(crfdr_message(s), cases[c].callback), "%s", crfdr_message(s));
            CHECK_STATUS(s, CRFDR_FAILED);
            check_parameters(s, ZEROS, 0);
            p.fault = NONE;
            check_solution(s, &p, 0.5);
            crfdr_free(s);
        }
}

static void a_positive_result_of_load_marks_the_edge_of_the_domain(void) {
    model p = {.fault = FENCED};
    crfdr_solver *s = new_solver(DENSE, MEANS, &p);
    CHECK(crfdr_solve(s) == CRFDR_ERROR_OUTSIDE_DOMAIN);
    p.refusals = 0;
    CHECK_OK(s, crfdr_set_parameters(s, N, (double[]){-1, 0, 0}, NULL, NULL, load, parameter_gradient, &p));
    CHECK_OK(s, crfdr_solve(s));
    CHECK_STATUS(s, CRFDR_CONVERGED);
    double t[N];
    CHECK_OK(s, crfdr_get_parameters(s, t));
    // Without the barrier it would be 1.
    CHECK(p.refusals > 0 && t[0] > 0 && t[0] < FENCE);
    crfdr_free(s);
}

static void the_gradient_check_says_which_part_is_wrong(void) {
    for (form given = DENSE; given < FORMS; given++) {
        model p = {.fault = SECOND_DOUBLED};
        crfdr_solver *s = new_solver(given, ZEROS, &p);
        double error = 0;
        CHECK_OK(s, crfdr_check_gradient(s, &error));
        CHECK_THAT(error > 0.01 && strstr(crfdr_message(s), "in entry 1:"), "%g: %s", error, crfdr_message(s));
        p.fault = X_DOUBLED;
        CHECK_OK(s, crfdr_check_gradient(s, &error));
        CHECK_THAT(error > 0.01 && strstr(crfdr_message(s), "for X is wrong:"), "%g: %s", error, crfdr_message(s));
        check_parameters(s, ZEROS, 0);
        crfdr_free(s);
    }
}

static void published_methods_and_built_in_objectives_refuse_them(void) {
    model p = {0};
    crfdr_solver *s = new_solver(DENSE, ZEROS, &p);
    const char *methods[] = {"crfdr", "crfd", "rfdr", "rfd", "p2gdr", "p2gd", "pgd", "hrtr"};
    for (size_t k = 0; k < sizeof methods / sizeof *methods; k++) {
        CHECK_OK(s, crfdr_set_choice(s, "method", methods[k]));
        CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "parameters need method auto");
    }
    CHECK_OK(s, crfdr_set_choice(s, "method", "auto"));
    CHECK_OK(s, crfdr_set_dense_data(s, CENTRED, NULL));
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "parameters need a callback objective");
    CHECK_OK(s, crfdr_set_sampled_data(s, M * N, ROWS, COLS, 0, CENTRED, NULL));
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "parameters need a callback objective");
    CHECK_OK(s, crfdr_set_linear_objective(s, M * N, ROWS, COLS, 0, CENTRED));
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_INVALID_SETUP, "parameters need a callback objective");
    CHECK(p.latest == NOTHING);
    crfdr_free(s);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(every_form_is_called_in_order_and_within_the_bounds),
                     TEST(parameters_outlast_the_objective_and_the_start),
                     TEST(solves_of_one_iteration_go_on_from_each_other), TEST(a_count_of_zero_removes_them),
                     TEST(a_bad_argument_is_named_and_changes_nothing),
                     TEST(a_faulty_callback_is_named_and_the_solve_can_go_on),
                     TEST(a_positive_result_of_load_marks_the_edge_of_the_domain),
                     TEST(the_gradient_check_says_which_part_is_wrong),
                     TEST(published_methods_and_built_in_objectives_refuse_them));
}
