// A limit on the evaluations, the best point inside a progress callback, and help with unknown names.
#include "forms.h"

enum { M = 7, N = 6, RANK = 2 };

static long values_taken;

static int32_t count_values(problem *p, int is_gradient) {
    (void)p;
    values_taken += !is_gradient;
    return 0;
}

static void a_solve_keeps_to_max_evaluations_and_can_go_on(void) {
    for (int structure = 0; structure < STRUCTURES; structure++) {
        problem p = structured_problem(structure, M, N, RANK, 0.05, 1, 1);
        for (int k = 0; k < p.m * p.n; k++) p.w[k] = 1 + k % 4;
        p.before = count_values;
        for (int form = 0; form < FORMS; form++)
            for (int limit = 1; limit < 12; limit += 2) {
                in_case("%s, %s, limit %d", structure_names[structure], form_names[form], limit);
                crfdr_solver *s = solver_for(&p, form, RANK, "auto");
                values_taken = 0;
                set(s, "restarts", limit % 4 == 1 ? 1e9 : 0), set(s, "max_evaluations", limit), solve(s);
                CHECK_STATUS(s, CRFDR_ITERATION_LIMIT);
                CHECK(strstr(crfdr_message(s), "max_evaluations"));
                CHECK_THAT(values_taken <= limit, "f was taken %ld times", values_taken);
                CHECK(info(s, "value_calls") >= limit);
                CHECK_NEAR(info(s, "value"), true_value(s, &p), 1e-11);
                set(s, "restarts", 0), set(s, "max_evaluations", INFINITY), solve(s);
                CHECK_STATUS(s, CRFDR_CONVERGED);
                crfdr_free(s);
            }
        free_problem(&p);
    }
}

typedef struct {
    problem *p;
    double *x; // The latest point that was shown.
    int calls, stop_at, has_penalty;
} watcher;

static int32_t look(const crfdr_progress *progress, void *user) {
    watcher *w = user;
    int64_t rank = -1;
    int parts = parts_of(w->p->structure);
    double u[2 * M * RANK], sigma[RANK], v[2 * M * RANK];
    CHECK_OK(NULL, crfdr_progress_point(progress, 0, &rank, NULL, NULL, NULL, NULL));
    if (rank > 0)
        CHECK_ERROR(NULL, crfdr_progress_point(progress, rank - 1, NULL, u, sigma, v, NULL), CRFDR_ERROR_INVALID_ARGUMENT,
                    "capacity");
    CHECK_OK(NULL, crfdr_progress_point(progress, RANK, &rank, u, sigma, v, NULL));
    for (int k = 0; k < w->p->m * parts * rank; k++) u[k] *= sigma[k / (w->p->m * parts)];
    expand_for(w->p, rank, u, v, w->x);
    if (!w->has_penalty) CHECK_NEAR(evaluate(w->p, w->x, NULL), progress->value, 1e-10);
    return ++w->calls == w->stop_at;
}

static void the_point_that_progress_shows_has_its_value_and_changes_no_bit(void) {
    for (int structure = 0; structure < STRUCTURES; structure++)
        for (int form = 0; form < FORMS; form++) {
            problem p = structured_problem(structure, M, N, RANK, 0.05, 0.9, 2);
            watcher w = {&p, doubles(length_of(&p)), 0, 0, 0};
            in_case("%s, %s", structure_names[structure], form_names[form]);
            crfdr_solver *plain = solver_for(&p, form, RANK, "auto"), *s = solver_for(&p, form, RANK, "auto");
            CHECK_OK(s, crfdr_set_progress(s, look, &w));
            set(plain, "restarts", 2), set(s, "restarts", 2), solve(plain), solve(s);
            CHECK(w.calls > 0 && w.calls == info(s, "iterations") && info(s, "value") == info(plain, "value"));
            crfdr_free(plain), crfdr_free(s), free(w.x), free_problem(&p);
        }
}

static void a_stopped_solve_ends_at_the_point_that_was_shown(void) {
    for (int balance = 0; balance < 2; balance++)
        for (int stop_at = 1; stop_at < 6; stop_at++) {
            problem p = low_rank_problem(M, N, RANK, 0.05, 0.8, 3);
            // A row without samples is no part of the solve.
            for (int j = 0; j < N; j++) p.w[2 + M * j] = 0;
            watcher w = {&p, doubles(M * N), 0, stop_at, 1};
            in_case("balance %d, iteration %d", balance, stop_at);
            crfdr_solver *s = solver_for(&p, SAMPLED_DATA, RANK, "auto");
            CHECK_OK(s, crfdr_set_progress(s, look, &w));
            set(s, "nuclear", 0.01), set(s, "nuclear_balance", balance), solve(s);
            CHECK_STATUS(s, CRFDR_STOPPED);
            CHECK(distance(s, M, N, w.x) < 1e-12);
            crfdr_free(s), free(w.x), free_problem(&p);
        }
    CHECK_ERROR(NULL, crfdr_progress_point(NULL, 0, NULL, NULL, NULL, NULL, NULL), CRFDR_ERROR_INVALID_ARGUMENT, "NULL");
}

static void only_a_name_that_is_alike_is_suggested(void) {
    const char *const cases[][2] = {
        {"maxeval", "mean \"max_evaluations\""}, {"seconds", "mean \"max_seconds\""}, {"cost", "no other is like it"},
        {"lambda", "no other is like it"},       {"structur", "solver is made"},      {"maxrank", "solver is made"},
    };
    crfdr_solver *s;
    CHECK_OK(NULL, crfdr_new(2, 2, 1, &s));
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        in_case("%s", cases[k][0]);
        CHECK_ERROR(s, crfdr_set_number(s, cases[k][0], 1), CRFDR_ERROR_UNKNOWN_NAME, cases[k][1]);
    }
    crfdr_free(s);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(a_solve_keeps_to_max_evaluations_and_can_go_on),
                     TEST(the_point_that_progress_shows_has_its_value_and_changes_no_bit),
                     TEST(a_stopped_solve_ends_at_the_point_that_was_shown), TEST(only_a_name_that_is_alike_is_suggested));
}
