// The host's floating-point mode stays on the host's side, also when a call moves between threads.
#define _GNU_SOURCE
#include <fenv.h>
#include <pthread.h>
#include <ucontext.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "child.h"
#include "forms.h"

enum { TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW };

// Makes subnormal inputs and results 0, as -ffast-math does. Returns whether this processor has a way.
static int set_flush_to_zero(int is_on) {
#if defined(__x86_64__)
    enum { FLUSH_BITS = 0x8040 };
    _mm_setcsr(is_on ? _mm_getcsr() | FLUSH_BITS : _mm_getcsr() & ~(unsigned)FLUSH_BITS);
    return 1;
#elif defined(__aarch64__)
    uint64_t control, flush_bit = UINT64_C(1) << 24;
    __asm__ volatile("mrs %0, fpcr" : "=r"(control));
    __asm__ volatile("msr fpcr, %0" : : "r"(is_on ? control | flush_bit : control & ~flush_bit));
    return 1;
#else
    return (void)is_on, 0;
#endif
}

static int flushes_to_zero(void) {
    volatile double smallest_normal = 0x1p-1022, half = smallest_normal / 2;
    return half == 0;
}

// The mode in which doubles are added. On x86, fegetround reads only that of long doubles.
static int rounding_of_doubles(void) {
    volatile double one = 1, tiny = 0x1p-60, above = one + tiny, below = one - tiny, negative = tiny - one;
    return above > 1 ? FE_UPWARD : below == 1 ? FE_TONEAREST : negative > -1 ? FE_TOWARDZERO : FE_DOWNWARD;
}

static int rounds(int mode) { return fegetround() == mode && rounding_of_doubles() == mode; }

static int32_t expect_rounding(const crfdr_progress *progress, void *mode) {
    (void)progress;
    CHECK(rounds(*(int *)mode));
    return 0;
}

static void the_hosts_rounding_mode_changes_no_bit_and_reaches_its_callbacks(void) {
    static const int modes[] = {FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) {
        // Large enough for a second thread.
        problem p = structured_problem(structure, 400, 350, 2, 0.1, 0.7, 1);
        crfdr_solver *nearest = solver_for(&p, SAMPLED_DATA, 2, "auto");
        set(nearest, "threads", 2), set(nearest, "max_iterations", 5), solve(nearest);
        double *expected = point_for(nearest, &p);
        for (int k = 0; k < 3; k++) {
            int mode = modes[k];
            fesetround(mode);
            crfdr_solver *s = solver_for(&p, SAMPLED_DATA, 2, "auto");
            CHECK_OK(s, crfdr_set_progress(s, expect_rounding, &mode));
            set(s, "threads", 2), set(s, "max_iterations", 5), solve(s);
            CHECK(rounds(mode));
            fesetround(FE_TONEAREST);
            CHECK_NEAR(distance_for(s, &p, expected), 0, 0);
            crfdr_free(s);
        }
        free(expected), crfdr_free(nearest), free_problem(&p);
    }
}

// Each call finds the mode that the one before it left, and leaves another.
static int32_t alternate_rounding(const crfdr_progress *progress, void *mode) {
    expect_rounding(progress, mode);
    return fesetround(*(int *)mode = progress->iteration % 2 ? FE_UPWARD : FE_DOWNWARD);
}

static void a_mode_that_a_callback_sets_lasts_for_the_host_alone(void) {
    problem p = low_rank_problem(12, 10, 2, 0.1, 0.8, 1);
    crfdr_solver *plain = solver_for(&p, DENSE_DATA, 2, "auto"), *s = solver_for(&p, DENSE_DATA, 2, "auto");
    int mode = FE_TONEAREST;
    CHECK_OK(s, crfdr_set_progress(s, alternate_rounding, &mode));
    solve(plain), solve(s);
    CHECK(mode != FE_TONEAREST && rounds(mode));
    fesetround(FE_TONEAREST);
    double *expected = point_for(plain, &p);
    CHECK_NEAR(distance_for(s, &p, expected), 0, 0);
    free(expected), crfdr_free(plain), crfdr_free(s), free_problem(&p);
}

static int32_t expect_flushing(const crfdr_progress *progress, void *calls) {
    (void)progress;
    CHECK(flushes_to_zero());
    return ++*(int *)calls, 0;
}

static void a_host_that_flushes_to_zero_keeps_that_to_itself(void) {
    problem p = low_rank_problem(12, 10, 2, 0.1, 0.8, 1);
    crfdr_solver *s = solver_for(&p, DENSE_DATA, 2, "auto");
    double entry = 0;
    int calls = 0, can_flush = set_flush_to_zero(1);
    // At X = 0 a prediction is its column's offset, which is subnormal here.
    CHECK_OK(s, crfdr_set_offsets(s, NULL, (double[10]){0x1p-1040}, NULL));
    CHECK_OK(s, crfdr_get_entries(s, 1, (int64_t[]){0}, (int64_t[]){0}, 0, &entry));
    CHECK_OK(s, crfdr_set_progress(s, can_flush ? expect_flushing : NULL, &calls));
    solve(s);
    CHECK(flushes_to_zero() == can_flush && (calls > 0) == can_flush);
    set_flush_to_zero(0);
    CHECK_NEAR(entry, 0x1p-1040, 0);
    crfdr_free(s), free_problem(&p);
}

static int is_in_cone, products_in_cone;

static int32_t expect_the_cones_mode(problem *p, int is_gradient) {
    (void)p, (void)is_gradient;
    products_in_cone += is_in_cone;
    CHECK(rounds(is_in_cone ? FE_DOWNWARD : FE_UPWARD));
    return 0;
}

// With one column, the whole negative gradient has rank 1.
static int32_t whole_gradient(crfdr_gradient *gradient, int64_t capacity, int64_t *k, double *left, double *right,
                              void *user) {
    (void)capacity, (void)user;
    CHECK(rounds(FE_UPWARD));
    fesetround(FE_DOWNWARD), is_in_cone = 1;
    CHECK_OK(NULL, crfdr_gradient_product(gradient, 0, 1, (double[]){-1}, left));
    CHECK(rounds(FE_DOWNWARD));
    fesetround(FE_UPWARD), is_in_cone = 0;
    *k = 1, right[0] = 1;
    return 0;
}

static void a_callback_within_a_callback_gets_the_mode_of_the_outer_one(void) {
    problem p = low_rank_problem(5, 1, 1, 0, 1, 1);
    p.before = expect_the_cones_mode;
    crfdr_solver *s = solver_for(&p, FACTORED_CALLBACK, 1, "crfdr");
    CHECK_OK(s, crfdr_set_cone(s, whole_gradient, 0.5, NULL));
    fesetround(FE_UPWARD), solve(s);
    CHECK(products_in_cone > 0 && rounds(FE_UPWARD));
    fesetround(FE_TONEAREST), crfdr_free(s), free_problem(&p);
}

// A task as Go, Julia or a library of fibres has it: it yields in each callback, and goes on in
// another thread. Its context carries its floating-point mode along.
static struct {
    ucontext_t context, scheduler;
    crfdr_solver *solver;
    int traps, has_ended;
    long moves;
} task;

static int has_the_tasks_mode(void) { return fegetexcept() == task.traps && rounds(FE_UPWARD); }

static int32_t yield(problem *p, int is_gradient) {
    (void)p, (void)is_gradient;
    CHECK(has_the_tasks_mode());
    return swapcontext(&task.context, &task.scheduler);
}

static void solve_as_task(void) {
    // Some processors cannot trap.
    if (task.traps && feenableexcept(task.traps) == -1) task.traps = 0;
    fesetround(FE_UPWARD), solve(task.solver);
    CHECK(has_the_tasks_mode());
    task.has_ended = 1;
}

static void *resume_task(void *unused) {
    CHECK(swapcontext(&task.scheduler, &task.context) == 0);
    return unused;
}

static void make_task(void) {
    static char stack[1 << 20];
    CHECK(getcontext(&task.context) == 0);
    task.context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    task.context.uc_link = &task.scheduler;
    makecontext(&task.context, solve_as_task, 0);
}

// The task alternates between this thread and a new one.
static void move_between_threads(long traps) {
    for (int form = 0; form < CALLBACK_FORMS; form++) {
        problem p = low_rank_problem(12, 10, 2, 0, 0.9, 1);
        p.before = yield;
        task.solver = solver_for(&p, form, 2, "auto"), task.traps = (int)traps, task.has_ended = 0;
        make_task();
        for (task.moves = 0; !task.has_ended; task.moves++) {
            pthread_t other;
            if (task.moves % 2 == 0) resume_task(NULL);
            else CHECK(pthread_create(&other, NULL, resume_task, NULL) == 0 && pthread_join(other, NULL) == 0);
        }
        CHECK_STATUS(task.solver, CRFDR_CONVERGED);
        CHECK(task.moves > 2 && distance_for(task.solver, &p, p.a) < 1e-4);
        crfdr_free(task.solver), free_problem(&p);
    }
}

static void a_task_that_moves_between_threads_keeps_its_mode(void) {
    in_child(move_between_threads, 0), in_child(move_between_threads, TRAPS);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(the_hosts_rounding_mode_changes_no_bit_and_reaches_its_callbacks),
                     TEST(a_mode_that_a_callback_sets_lasts_for_the_host_alone),
                     TEST(a_host_that_flushes_to_zero_keeps_that_to_itself),
                     TEST(a_callback_within_a_callback_gets_the_mode_of_the_outer_one),
                     TEST(a_task_that_moves_between_threads_keeps_its_mode));
}
