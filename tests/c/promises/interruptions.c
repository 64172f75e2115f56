// However a solve is cut short, its best point is readable, `value` is f there, and it can go on.
#include "forms.h"

enum { M = 7, N = 6, MOST_CALLS = 60 };

// The lowest value that the progress callback has been told.
static double announced;

static int32_t note(const crfdr_progress *progress, void *stop_at) {
    announced = progress->value;
    return stop_at && progress->iteration == *(int *)stop_at;
}

static crfdr_solver *watched(problem *p, int form, int method, int *stop_at) {
    crfdr_solver *s = solver_for(p, form, 2, methods[method]);
    CHECK_OK(s, crfdr_set_progress(s, note, stop_at));
    announced = true_value(s, p), p->calls = 0;
    return s;
}

static double minimum(problem *p) {
    crfdr_solver *s = solver_for(p, DENSE_DATA, 2, "auto");
    set(s, "tolerance", 1e-9), solve(s);
    double value = true_value(s, p);
    crfdr_free(s);
    return value;
}

static void check_aftermath(crfdr_solver *s, problem *p, int has_value, double lowest) {
    double value = true_value(s, p);
    CHECK(value <= announced + 1e-12 && svd_defect_for(s, p) < 1e-12);
    if (has_value) CHECK_NEAR(info(s, "value"), value, 1e-11);
    else CHECK(isnan(info(s, "value")));
    p->trigger = 0;
    CHECK_OK(s, crfdr_set_progress(s, NULL, NULL));
    set(s, "max_iterations", 10000), set(s, "max_seconds", INFINITY), set(s, "tolerance", 1e-4), solve(s);
    CHECK_STATUS(s, CRFDR_CONVERGED);
    CHECK_NEAR(info(s, "value"), lowest, 1e-4);
    crfdr_free(s);
}

static int32_t fail_at_trigger(problem *p, int is_gradient) {
    (void)is_gradient;
    return p->calls == p->trigger ? -3 : 0;
}

static int32_t cancel_at_trigger(problem *p, int is_gradient) {
    (void)is_gradient;
    if (p->calls == p->trigger) crfdr_cancel(p->solver);
    return 0;
}

static void interrupt_each_call(crfdr_structure structure, int32_t (*interrupt)(problem *, int)) {
    problem p = structured_problem(structure, M, N, 2, 0.05, 1, 1);
    for (int k = 0; k < p.m * p.n; k++) p.w[k] = 1 + k % 4 / 4.0;
    double lowest = minimum(&p);
    p.before = interrupt;
    for (int form = 0; form < CALLBACK_FORMS; form++)
        for (int method = 0; method < methods_for(structure); method++) {
            crfdr_solver *s = watched(&p, form, method, NULL);
            solve(s), crfdr_free(s);
            // Every one of the first calls, a spread of the later ones, and every one of the last.
            for (long call = 1, total = p.calls; call <= total; call++) {
                if (call > MOST_CALLS && call < total - 15 && call % (total / 10)) continue;
                s = watched(&p, form, method, NULL);
                in_case("%s, %s, %s, call %ld of %ld", structure_names[structure], form_names[form], methods[method],
                        p.trigger = call, total);
                if (interrupt == fail_at_trigger) {
                    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_CALLBACK, "returned -3");
                    CHECK_STATUS(s, CRFDR_FAILED);
                    CHECK(p.calls == call);
                } else {
                    solve(s);
                    // One evaluation is a value and a gradient, which is two products when factored.
                    CHECK(p.calls <= call + 1 + (form == FACTORED_CALLBACK));
                    if (p.calls < total) CHECK_STATUS(s, CRFDR_STOPPED);
                }
                check_aftermath(s, &p, call > 1 || interrupt != fail_at_trigger, lowest);
            }
        }
    free_problem(&p);
}

static void after_an_error_at_any_call(void) {
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++)
        interrupt_each_call(structure, fail_at_trigger);
}

static void after_a_cancel_at_any_call(void) {
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++)
        interrupt_each_call(structure, cancel_at_trigger);
}

static void stop_at_each_iteration(crfdr_structure structure) {
    static const crfdr_status statuses[] = {CRFDR_STOPPED, CRFDR_ITERATION_LIMIT, CRFDR_TIME_LIMIT};
    problem p = structured_problem(structure, M, N, 2, 0.05, 0.9, 2);
    double lowest = minimum(&p);
    for (int form = 0; form < FORMS; form++)
        for (int method = 0; method < methods_for(structure); method++)
            for (int way = 0; way < 3; way++)
                for (int at = way == 0; at < (way == 2 ? 1 : 8); at++) {
                    crfdr_solver *s = watched(&p, form, method, way == 0 ? &at : NULL);
                    if (way) set(s, way == 1 ? "max_iterations" : "max_seconds", at);
                    solve(s);
                    CHECK_STATUS(s, statuses[way]);
                    CHECK(info(s, "iterations") == at);
                    check_aftermath(s, &p, 1, lowest);
                }
    free_problem(&p);
}

static void after_a_stop_or_a_limit_at_any_iteration(void) {
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) stop_at_each_iteration(structure);
}

static void fail_under_penalties(crfdr_structure structure) {
    problem p = structured_problem(structure, M, N, 2, 0.3, 0.9, 3);
    p.before = fail_at_trigger;
    for (long call = 2; call < MOST_CALLS; call++) {
        crfdr_solver *s = watched(&p, DENSE_CALLBACK, 0, NULL);
        double sigma[2] = {0, 0};
        set(s, "nuclear", 0.5), set(s, "ridge", 0.1), set(s, "tolerance", 0), p.trigger = call;
        CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_CALLBACK, "-3");
        CHECK_OK(s, crfdr_get_factors(s, 2, NULL, sigma, NULL));
        double penalties = 0.5 * (sigma[0] + sigma[1]) + 0.05 * (sigma[0] * sigma[0] + sigma[1] * sigma[1]);
        CHECK_NEAR(info(s, "value"), true_value(s, &p) + penalties, 1e-11);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void the_value_includes_the_penalties_wherever_a_solve_ends(void) {
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) fail_under_penalties(structure);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(after_an_error_at_any_call), TEST(after_a_cancel_at_any_call),
                     TEST(after_a_stop_or_a_limit_at_any_iteration),
                     TEST(the_value_includes_the_penalties_wherever_a_solve_ends));
}
