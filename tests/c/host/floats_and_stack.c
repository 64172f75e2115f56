// A host that traps floating-point exceptions, and one whose threads have small stacks.
#define _GNU_SOURCE
#include <fenv.h>
#include <pthread.h>

#include "child.h"
#include "forms.h"

enum { TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW, PROMISED_STACK = 256 << 10 };

static int traps_of_host;

static int32_t expect_traps(problem *p, int is_gradient) {
    (void)p, (void)is_gradient;
    CHECK(fegetexcept() == traps_of_host);
    return 0;
}

static void solve_in_each_form(crfdr_structure structure) {
    problem small = structured_problem(structure, 12, 10, 2, 0.1, 0.8, 1);
    int method_count = structure == CRFDR_GENERAL ? METHODS + 1 : methods_for(structure);
    small.before = expect_traps;
    for (int form = 0; form < FORMS; form++)
        for (int method = 0; method < method_count; method++) {
            crfdr_solver *s = solver_for(&small, form, 3, method < METHODS ? methods[method] : "hrtr");
            double measure;
            set(s, "max_iterations", 50), solve(s);
            CHECK_OK(s, crfdr_check_gradient(s, &measure));
            CHECK_OK(s, crfdr_measure_stationarity(s, 0, &measure));
            CHECK_ERROR(s, crfdr_set_number(s, "ridge", NAN), CRFDR_ERROR_INVALID_ARGUMENT, "NaN");
            crfdr_free(s);
        }
    free_problem(&small);
}

// Large enough for threads, iterative eigensolvers and blocked factorisations.
static void solve_wide(crfdr_structure structure) {
    problem wide = structured_problem(structure, 300, 250, 3, 0.01, 0.8, 2);
    crfdr_solver *s = solver_for(&wide, SAMPLED_DATA, 40, "auto");
    double measure;
    set(s, "threads", 2), set(s, "max_iterations", 30), solve(s);
    CHECK_OK(s, crfdr_measure_stationarity(s, 0, &measure));
    crfdr_free(s), free_problem(&wide);
}

// Every structure, form and method, then variable projection on a band with offsets, on several threads.
static void *solve_many(void *unused) {
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++)
        solve_in_each_form(structure), solve_wide(structure);
    problem band = low_rank_problem(400, 300, 3, 0.01, 1, 2);
    for (int k = 0; k < 400 * 300; k++) band.w[k] = abs(k % 400 - k / 400 * 4 / 3) <= 30;
    for (int form = DENSE_DATA; form < FORMS; form++) {
        crfdr_solver *s = solver_for(&band, form, form == DENSE_DATA ? 3 : 40, "auto");
        if (form == SAMPLED_DATA) choose(s, "offsets", "both"), choose(s, "nuclear", "auto");
        set(s, "threads", 2), set(s, "max_iterations", 200), solve(s), crfdr_free(s);
    }
    free_problem(&band);
    return unused;
}

static void trapping(long unused) {
    // Some processors cannot trap.
    traps_of_host = feenableexcept(TRAPS) == -1 ? 0 : TRAPS;
    solve_many(NULL);
    for (int k = 0; crfdr_option_name(k); k++) CHECK(crfdr_option_help(k));
    CHECK(fegetexcept() == traps_of_host && !unused);
}

static void a_host_that_traps_survives_and_its_callbacks_still_trap(void) { in_child(trapping, 0); }

static int32_t raise_a_flag(const crfdr_progress *progress, void *user) {
    (void)progress, (void)user;
    return feraiseexcept(FE_UNDERFLOW);
}

static void only_the_hosts_own_code_raises_flags(void) {
    problem p = low_rank_problem(12, 10, 2, 0.1, 0.8, 1);
    for (int has_callback = 0; has_callback < 2; has_callback++) {
        crfdr_solver *s = solver_for(&p, DENSE_DATA, 2, "auto");
        CHECK_OK(s, crfdr_set_progress(s, has_callback ? raise_a_flag : NULL, NULL));
        feclearexcept(FE_ALL_EXCEPT), feraiseexcept(FE_DIVBYZERO);
        solve(s);
        CHECK(fetestexcept(FE_ALL_EXCEPT) == (FE_DIVBYZERO | (has_callback ? FE_UNDERFLOW : 0)));
        crfdr_free(s);
    }
    free_problem(&p);
}

static void on_a_stack_of(long bytes) {
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(!pthread_attr_init(&attributes) && !pthread_attr_setstacksize(&attributes, bytes));
    CHECK(!pthread_create(&thread, &attributes, solve_many, NULL) && !pthread_join(thread, NULL));
}

static void the_promised_stack_is_enough(void) { in_child(on_a_stack_of, PROMISED_STACK); }

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(a_host_that_traps_survives_and_its_callbacks_still_trap),
                     TEST(only_the_hosts_own_code_raises_flags), TEST(the_promised_stack_is_enough));
}
