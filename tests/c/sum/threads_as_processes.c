// crfdr_set_sum without MPI. The sum fails if the members' counts differ, or one never comes.
#define _GNU_SOURCE
#include <pthread.h>
#include <time.h>

#include "forms.h"

enum { M = 45, N = 36, MEMBERS = 3 };

typedef struct {
    problem share;
    crfdr_solver *s;
    crfdr_error error;
    double *buffer, measure;
    int64_t count, sums, summed;
} member;

static member team[MEMBERS];
static problem whole;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t done = PTHREAD_COND_INITIALIZER;
static int waiting, rounds, broken;
// In this sum, or with -1 in all, one member's result is a bit too high: in every entry, or else in its largest.
static int64_t spoilt_sum;
static int spoils_all;

static void spoil(double *buffer, int64_t count) {
    int64_t largest = count - 1;
    for (int64_t i = count / 2; i < count; i++) largest = fabs(buffer[i]) > fabs(buffer[largest]) ? i : largest;
    for (int64_t i = 0; i < count; i++)
        if (spoils_all || i == largest) buffer[i] = nextafter(buffer[i], INFINITY);
}

static int32_t sum(double *buffer, int64_t count, void *user) {
    member *self = user;
    struct timespec deadline = {time(NULL) + 60, 0};
    pthread_mutex_lock(&lock);
    self->buffer = buffer, self->count = count, self->sums++, self->summed += count;
    if (++waiting == MEMBERS) {
        for (int k = 0; k < MEMBERS; k++) broken |= team[k].count != count;
        for (int64_t i = 0; i < count && !broken; i++) {
            double total = 0;
            for (int k = 0; k < MEMBERS; k++) total += team[k].buffer[i];
            for (int k = 0; k < MEMBERS; k++) team[k].buffer[i] = total;
        }
        if (!broken && (spoilt_sum == self->sums || spoilt_sum < 0)) spoil(team[1].buffer, count);
        waiting = 0, rounds++;
        pthread_cond_broadcast(&done);
    } else {
        for (int round = rounds; round == rounds && !broken;)
            broken |= pthread_cond_timedwait(&done, &lock, &deadline) != 0;
    }
    int32_t code = broken;
    pthread_mutex_unlock(&lock);
    return code;
}

static void *run_solve(void *self) {
    ((member *)self)->error = crfdr_solve(((member *)self)->s);
    return NULL;
}

static void together(void *(*work)(void *)) {
    pthread_t threads[MEMBERS];
    waiting = broken = 0;
    for (int k = 0; k < MEMBERS; k++) CHECK(pthread_create(&threads[k], NULL, work, &team[k]) == 0);
    for (int k = 0; k < MEMBERS; k++) pthread_join(threads[k], NULL);
    CHECK(!broken);
}

// Two members split the samples at random, and the last has none. With `overlap` both hold all.
static void assemble(int form, const char *method, int max_rank, int overlap) {
    for (int k = 0; k < MEMBERS; k++) {
        uint64_t state = 9;
        team[k] = (member){.share = new_problem(M, N)};
        for (int l = 0; l < M * N; l++) {
            double first = overlap ? uniform(&state) : uniform(&state) < 0.4;
            team[k].share.a[l] = whole.a[l], team[k].share.w[l] = whole.w[l] * (k == 0   ? first
                                                                                : k == 1 ? 1 - first
                                                                                         : 0);
        }
        team[k].s = solver_for(&team[k].share, form, max_rank, method);
        CHECK_OK(team[k].s, crfdr_set_sum(team[k].s, sum, &team[k]));
    }
}

static void set_all(const char *option, double value) {
    for (int k = 0; k < MEMBERS; k++) set(team[k].s, option, value);
}

static void disband(void) {
    for (int k = 0; k < MEMBERS; k++) crfdr_free(team[k].s), free_problem(&team[k].share);
}

static void check_all_hold_the_same(crfdr_status status) {
    double *x = point(team[0].s, M, N);
    for (int k = 0; k < MEMBERS; k++) {
        CHECK_STATUS(team[k].s, status);
        CHECK(distance(team[k].s, M, N, x) == 0);
    }
    free(x);
}

static void check_against(crfdr_solver *alone, double tolerance) {
    solve(alone), together(run_solve);
    double *x = point(alone, M, N);
    check_all_hold_the_same(crfdr_get_status(alone));
    CHECK_NEAR(distance(team[0].s, M, N, x), 0, tolerance);
    CHECK_NEAR(info(team[2].s, "value"), info(alone, "value"), tolerance * info(alone, "value"));
    free(x), crfdr_free(alone), disband();
}

static void every_form_and_method_matches_one_process_and_penalties_count_once(void) {
    for (int form = 0; form < FORMS; form++)
        for (int method = 0; method <= METHODS + 1; method++) {
            const char *name = methods[method < METHODS ? method : 0];
            double nuclear = method == METHODS ? 3 : 0, ridge = method % 2 ? 0.1 : 0, initial_rank = method > METHODS;
            crfdr_solver *alone = solver_for(&whole, form, nuclear ? 6 : 3, name);
            assemble(form, name, nuclear ? 6 : 3, 0);
            set(alone, "ridge", ridge), set(alone, "nuclear", nuclear), set(alone, "initial_rank", initial_rank);
            set_all("ridge", ridge), set_all("nuclear", nuclear), set_all("initial_rank", initial_rank);
            check_against(alone, 1e-5);
        }
}

static void a_knee_and_a_balance_rest_on_the_samples_of_all(void) {
    for (int way = 0; way < 2; way++) {
        const char *const names[] = {"nuclear", "nuclear_knee", "nuclear_balance", "ridge"};
        const double values[] = {3, 20, 1, 0.1 * way};
        crfdr_solver *alone = solver_for(&whole, SAMPLED_DATA, 6, "auto");
        assemble(SAMPLED_DATA, "auto", 6, 0);
        for (int k = 0; k < 4; k++) set(alone, names[k], values[k]), set_all(names[k], values[k]);
        check_against(alone, 1e-5);
    }
}

static void cone_projections_stay_exact_however_the_data_is_split(void) {
    static const char *const cones[] = {"row", "column", "entry"};
    for (int form = 0; form < FORMS; form++)
        for (int cone = 0; cone < 3; cone++)
            for (int overlap = 0; overlap < 2; overlap++) {
                crfdr_solver *alone = solver_for(&whole, form, 4, "crfdr");
                assemble(form, "crfdr", 4, overlap);
                for (int k = 0; k <= MEMBERS; k++) {
                    crfdr_solver *s = k < MEMBERS ? team[k].s : alone;
                    choose(s, "cone", cones[cone]), set(s, "initial_step", 0.8), set(s, "max_iterations", 8),
                        set(s, "rank_threshold", 100);
                }
                check_against(alone, 1e-10);
            }
}

static void a_fast_iteration_is_one_sum_of_the_factors_size(void) {
    int64_t sums[2], summed[2];
    double evaluations[2];
    for (int run = 0; run < 2; run++) {
        assemble(SAMPLED_DATA, "auto", 3, 0);
        set_all("tolerance", 0), set_all("max_iterations", 14 + 4 * run), together(run_solve);
        sums[run] = team[0].sums, summed[run] = team[0].summed, evaluations[run] = info(team[0].s, "gradient_calls");
        disband();
    }
    CHECK(sums[1] - sums[0] == evaluations[1] - evaluations[0] && sums[1] - sums[0] >= 4 && sums[1] - sums[0] <= 6);
    CHECK(summed[1] - summed[0] <= (sums[1] - sums[0]) * ((M + N) * 3 + 8));
}

static int way;

static int32_t interrupt(problem *p, int is_gradient) {
    (void)is_gradient;
    if (p->calls != p->trigger) return 0;
    if (way == 1) crfdr_cancel(p->solver);
    return way == 0 ? -1 : 0;
}

static int32_t stop(const crfdr_progress *progress, void *user) {
    return progress->iteration == ((problem *)user)->trigger;
}

static void an_interruption_on_one_ends_all_and_they_can_resume(void) {
    static const crfdr_status statuses[] = {CRFDR_FAILED, CRFDR_STOPPED, CRFDR_STOPPED, CRFDR_TIME_LIMIT};
    for (int form = 0; form < CALLBACK_FORMS; form++)
        for (way = 0; way < 4; way++)
            for (long at = 1; at <= (way == 3 ? 1 : way == 2 ? 6 : form == LIFTED_CALLBACK ? 12 : 25); at++) {
                assemble(form, methods[at % 3], 3, 0);
                member *one = &team[1];
                one->share.trigger = at, one->share.before = interrupt;
                if (way == 2) CHECK_OK(one->s, crfdr_set_progress(one->s, stop, &one->share));
                if (way == 3) set(one->s, "max_seconds", 0);
                together(run_solve);
                check_all_hold_the_same(statuses[way]);
                if (way == 0) CHECK(one->error == CRFDR_ERROR_CALLBACK && team[0].error == CRFDR_ERROR_PROCESS);
                one->share.trigger = 0;
                set_all("max_seconds", INFINITY), set_all("max_iterations", 2), together(run_solve);
                check_all_hold_the_same(CRFDR_ITERATION_LIMIT);
                disband();
            }
}

static void differences_are_found_at_the_start_and_named(void) {
    static const char *const named[] = {"tolerance", "method", "start", "max_rank", "in m,", "form", "another process"};
    for (int k = 0; k < 7; k++) {
        assemble(SAMPLED_DATA, "auto", 3, 0);
        member *odd = &team[2];
        if (k == 0) set(odd->s, "tolerance", 1e-7);
        if (k == 1) choose(odd->s, "method", "rfdr");
        if (k == 2) CHECK_OK(odd->s, crfdr_set_start(odd->s, 1, whole.a, whole.a));
        if (k == 5) CHECK_OK(odd->s, give(odd->s, &odd->share, FACTORED_CALLBACK));
        if (k == 3 || k == 4 || k == 6) {
            crfdr_free(odd->s);
            CHECK_OK(NULL, crfdr_new(M + (k == 4), N, 3 + (k == 3), &odd->s));
            CHECK_OK(odd->s, crfdr_set_sum(odd->s, sum, odd));
            if (k < 6) CHECK_OK(odd->s, crfdr_set_sampled_data(odd->s, 0, NULL, NULL, 0, NULL, NULL));
        }
        together(run_solve);
        CHECK_ERROR(team[0].s, team[0].error, CRFDR_ERROR_PROCESS, named[k]);
        CHECK(odd->error == (k < 6 ? CRFDR_ERROR_PROCESS : CRFDR_ERROR_INVALID_SETUP));
        disband();
    }
}

// A sum that only confirms another has no result to spoil, so the solve may also end as if nothing happened.
static void a_sum_that_differs_in_the_last_bit_fails_on_all(void) {
    int64_t sums = 0, failures = 0;
    double *clean = NULL;
    for (int64_t at = 0; at <= sums + 1; at++) {
        assemble(SAMPLED_DATA, "auto", 3, 0);
        spoilt_sum = at > 0 && at == sums + 1 ? -1 : at, spoils_all = at % 2;
        in_case("sum %d", (int)spoilt_sum);
        together(run_solve);
        if (at == 0) sums = team[0].sums, clean = point(team[0].s, M, N);
        failures += team[0].error != CRFDR_OK;
        for (int k = 0; k < MEMBERS; k++)
            if (team[0].error || spoilt_sum < 0) CHECK_ERROR(team[k].s, team[k].error, CRFDR_ERROR_PROCESS, "last bit");
            else CHECK(!team[k].error && distance(team[k].s, M, N, clean) == 0);
        disband();
    }
    CHECK(failures > sums / 2);
    spoilt_sum = 0, free(clean);
}

static void lines_that_no_member_samples_are_left_out_of_the_sums(void) {
    problem all = whole;
    whole = low_rank_problem(M, N, 3, 0.1, 0.9, 2);
    for (int k = 0; k < M * N; k++) whole.w[k] *= k % 3 == 0 && k / M % 3 == 0;
    assemble(SAMPLED_DATA, "auto", 3, 0);
    // The first member's rows are now a part of the second's.
    for (int k = 0; k < M * N; k++)
        team[0].share.w[k] = k % M < 9 && k / M < 9 ? whole.w[k] : 0,
        team[1].share.w[k] = whole.w[k] - team[0].share.w[k];
    for (int k = 0; k < MEMBERS; k++) CHECK_OK(team[k].s, give(team[k].s, &team[k].share, SAMPLED_DATA));
    together(run_solve);
    CHECK(info(team[2].s, "undetermined") == 2 * (M + N) / 3);
    CHECK(team[0].summed < team[0].sums * (M + N) * 3 / 2);
    check_against(solver_for(&whole, SAMPLED_DATA, 3, "auto"), 1e-5);
    free_problem(&whole), whole = all;
}

static void *run_checks(void *user) {
    member *self = user;
    double error = NAN;
    self->error = crfdr_check_gradient(self->s, &error) || crfdr_measure_stationarity(self->s, 0, &self->measure) ||
                  !(error < 1e-6);
    return NULL;
}

static void the_gradient_check_and_the_measure_are_of_the_sum(void) {
    for (int form = 0; form < FORMS; form++) {
        double measure = NAN;
        crfdr_solver *alone = solver_for(&whole, form, 3, "auto");
        CHECK_OK(alone, crfdr_measure_stationarity(alone, 0, &measure));
        assemble(form, "auto", 3, 0), together(run_checks);
        for (int k = 0; k < MEMBERS; k++) CHECK(!team[k].error && fabs(team[k].measure - measure) < 1e-10 * measure);
        crfdr_free(alone), disband();
    }
}

int main(int argc, char **argv) {
    whole = low_rank_problem(M, N, 3, 0.1, 0.6, 1);
    int failed = RUN_TESTS(argc, argv, TEST(every_form_and_method_matches_one_process_and_penalties_count_once),
                           TEST(a_knee_and_a_balance_rest_on_the_samples_of_all),
                     TEST(cone_projections_stay_exact_however_the_data_is_split),
                           TEST(a_fast_iteration_is_one_sum_of_the_factors_size),
                           TEST(an_interruption_on_one_ends_all_and_they_can_resume),
                           TEST(differences_are_found_at_the_start_and_named),
                           TEST(a_sum_that_differs_in_the_last_bit_fails_on_all),
                           TEST(lines_that_no_member_samples_are_left_out_of_the_sums),
                           TEST(the_gradient_check_and_the_measure_are_of_the_sum));
    free_problem(&whole);
    return failed;
}
