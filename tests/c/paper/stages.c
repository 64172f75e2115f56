// The rank-increasing Algorithm 5.1.
#include "forms.h"

enum { M = 40, N = 32 };

typedef struct {
    problem *p;
    int stages, most, choice;
} watcher;

// Measures each stage's point with a second solver.
static int32_t check_stage(const crfdr_stage *stage, int64_t *next_bound, void *user) {
    watcher *w = user;
    crfdr_solver *judge;
    double left[M * 20], measure = NAN;
    for (int64_t k = 0; k < M * stage->rank; k++) left[k] = stage->u[k] * stage->sigma[k / M];
    CHECK_OK(NULL, crfdr_new(M, N, stage->rank_bound, &judge));
    CHECK_OK(judge, give(judge, w->p, DENSE_DATA));
    CHECK_OK(judge, crfdr_set_start(judge, stage->rank, left, stage->v));
    CHECK_OK(judge, crfdr_measure_stationarity(judge, 0, &measure));
    CHECK(measure <= stage->tolerance * (1 + 1e-6));
    CHECK_NEAR(stage->tolerance, fmax(2 * pow(0.4, (double)stage->index), 1e-5), 1e-12);
    CHECK(stage->index == w->stages++ && stage->rank <= stage->rank_bound);
    crfdr_free(judge);
    if (w->choice) *next_bound = w->choice;
    w->most = (int)stage->rank_bound;
    return 0;
}

static crfdr_solver *staged(watcher *w, int form, const char *method) {
    crfdr_solver *s = solver_for(w->p, form, 20, method);
    set(s, "initial_rank", 1), set(s, "stage_tolerance", 2), set(s, "stage_factor", 0.4);
    set(s, "tolerance", 0), set(s, "absolute_tolerance", 1e-5);
    CHECK_OK(s, crfdr_set_stage(s, check_stage, w));
    return s;
}

static void the_bound_stops_at_the_true_rank_and_each_stage_meets_its_tolerance(void) {
    problem p = low_rank_problem(M, N, 6, 0, 0.85, 1);
    for (int form = 0; form < FORMS; form++)
        for (int method = 0; method < 4; method++) {
            watcher w = {&p, 0, 0, 0};
            crfdr_solver *s = staged(&w, form, methods[method]);
            solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK(crfdr_get_rank(s) == 6 && info(s, "rank_bound") == 6 && w.stages >= 6 &&
                  info(s, "stages") == w.stages);
            CHECK(distance(s, M, N, p.a) < 1e-5);
            crfdr_free(s);
        }
    free_problem(&p);
}

static void noise_does_not_raise_the_bound(void) {
    problem p = low_rank_problem(90, 80, 6, 0.05, 0.7, 2);
    for (int method = 0; method < 4; method++) {
        crfdr_solver *s = solver_for(&p, SAMPLED_DATA, 20, methods[method]);
        set(s, "initial_rank", 2), solve(s);
        CHECK_STATUS(s, CRFDR_CONVERGED);
        CHECK(crfdr_get_rank(s) == 6);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void a_callback_chooses_the_next_bound(void) {
    problem p = low_rank_problem(M, N, 6, 0, 1, 3);
    watcher w = {&p, 0, 0, 21};
    crfdr_solver *s = staged(&w, DENSE_DATA, "crfdr");
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_CALLBACK, "bound 21");
    w.stages = 0, w.choice = 4;
    solve(s);
    CHECK_STATUS(s, CRFDR_CONVERGED);
    CHECK(crfdr_get_rank(s) == 4 && w.most == 4);
    crfdr_free(s), free_problem(&p);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(the_bound_stops_at_the_true_rank_and_each_stage_meets_its_tolerance),
                     TEST(noise_does_not_raise_the_bound), TEST(a_callback_chooses_the_next_bound));
}
