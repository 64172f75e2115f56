// Threads, signals, output and the floating-point mode of the host.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>

#include "child.h"
#include "forms.h"

static problem large;

static int32_t count_threads(const crfdr_progress *progress, void *most) {
    (void)progress;
    long now = process_status("Threads:");
    if (now > *(long *)most) *(long *)most = now;
    return 0;
}

// The kernel counts a thread for a moment after it has been joined.
static int is_alone(void) {
    for (int tries = 0; tries < 5000 && process_status("Threads:") > 1; tries++) usleep(1000);
    return process_status("Threads:") == 1;
}

static long threads_during(problem *p, int threads) {
    long most = 0;
    crfdr_solver *s = solver_for(p, SAMPLED_DATA, 2, "auto");
    CHECK_OK(s, crfdr_set_progress(s, count_threads, &most));
    set(s, "threads", threads), solve(s);
    CHECK(distance(s, p->m, p->n, p->a) < 1e-4);
    crfdr_free(s);
    CHECK(is_alone());
    return most;
}

static void limit_threads(long unused) {
    cpu_set_t allowed, one;
    CHECK(sched_getaffinity(0, sizeof allowed, &allowed) == 0 && !unused);
    problem small = low_rank_problem(20, 20, 2, 0, 1, 1);
    unsetenv("OMP_NUM_THREADS");
    long all = threads_during(&large, 0);
    CHECK(all <= CPU_COUNT(&allowed));
    CHECK(threads_during(&large, 2) == (all > 1 ? 2 : 1));
    CHECK(threads_during(&large, 1) == 1 && threads_during(&small, 0) == 1);
    setenv("OMP_NUM_THREADS", "1", 1);
    CHECK(threads_during(&large, 0) == 1);
    unsetenv("OMP_NUM_THREADS");
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK(sched_setaffinity(0, sizeof one, &one) == 0 && threads_during(&large, 0) == 1);
}

static void threads_keep_to_the_option_the_environment_and_the_affinity(void) { in_child(limit_threads, 0); }

static void resume(long handle) {
    crfdr_solver *s = (crfdr_solver *)handle;
    set(s, "max_iterations", 1000), solve(s);
    CHECK(distance(s, large.m, large.n, large.a) < 1e-4);
}

static void a_child_forked_after_a_threaded_solve_can_solve(void) {
    crfdr_solver *s = solver_for(&large, SAMPLED_DATA, 2, "auto");
    set(s, "threads", 2), set(s, "max_iterations", 2), solve(s);
    in_child(resume, (long)s);
    crfdr_free(s);
}

static void *run(void *s) { return crfdr_solve(s) ? NULL : s; }

static void separate_handles_solve_at_once(void) {
    crfdr_solver *s[4];
    pthread_t threads[4];
    for (int k = 0; k < 4; k++) s[k] = solver_for(&large, k % 2 ? SAMPLED_DATA : DENSE_DATA, 2, methods[k]);
    for (int k = 0; k < 4; k++) CHECK(pthread_create(&threads[k], NULL, run, s[k]) == 0);
    for (int k = 0; k < 4; k++) {
        void *result = NULL;
        CHECK(pthread_join(threads[k], &result) == 0 && result);
        CHECK(distance(s[k], large.m, large.n, large.a) < 1e-4);
        crfdr_free(s[k]);
    }
}

// A structure's threads end with the call, and handles that solve at once get the bits that each gets alone.
static void every_structure_solves_on_threads_and_beside_the_others(void) {
    problem problems[STRUCTURES];
    crfdr_solver *together[STRUCTURES];
    pthread_t threads[STRUCTURES];
    for (int form = 0; form < FORMS; form++) {
        int side = form < CALLBACK_FORMS ? 60 : 400;
        for (int k = 0; k < STRUCTURES; k++) {
            problems[k] = structured_problem(k, side, side - 10, 2, 0, 0.7, 1);
            together[k] = solver_for(&problems[k], form, 2, "auto");
            set(together[k], "threads", 2);
        }
        for (int k = 0; k < STRUCTURES; k++) CHECK(pthread_create(&threads[k], NULL, run, together[k]) == 0);
        for (int k = 0; k < STRUCTURES; k++) {
            void *result = NULL;
            CHECK(pthread_join(threads[k], &result) == 0 && result);
        }
        for (int k = 0; k < STRUCTURES; k++) {
            crfdr_solver *alone = solver_for(&problems[k], form, 2, "auto");
            set(alone, "threads", 2), solve(alone);
            double *x = point_for(alone, &problems[k]);
            CHECK(is_alone() && distance_for(alone, &problems[k], problems[k].a) < 1e-4);
            CHECK(distance_for(together[k], &problems[k], x) == 0);
            free(x), crfdr_free(alone), crfdr_free(together[k]), free_problem(&problems[k]);
        }
    }
}

static pthread_t caller;
static crfdr_solver *signalled;

static void *intrude(void *s) {
    CHECK_ERROR(s, crfdr_solve(s), CRFDR_ERROR_BUSY, "busy");
    CHECK_ERROR(s, crfdr_set_start(s, 0, NULL, NULL), CRFDR_ERROR_BUSY, "busy");
    crfdr_cancel(s);
    return NULL;
}

static void on_signal(int number) {
    (void)number;
    crfdr_cancel(signalled);
}

static int32_t cancel_from_elsewhere(problem *p, int is_gradient) {
    (void)is_gradient;
    pthread_t other;
    CHECK(pthread_equal(pthread_self(), caller));
    if (p->calls == 9 && signalled) raise(SIGUSR1);
    else if (p->calls == 9)
        CHECK(pthread_create(&other, NULL, intrude, p->solver) == 0 && pthread_join(other, NULL) == 0);
    return 0;
}

static void another_thread_or_a_signal_handler_can_only_cancel(void) {
    caller = pthread_self(), large.before = cancel_from_elsewhere;
    signal(SIGUSR1, on_signal);
    for (int by_signal = 0; by_signal < 2; by_signal++) {
        crfdr_solver *s = solver_for(&large, SAMPLED_CALLBACK, 2, "auto");
        signalled = by_signal ? s : NULL, large.calls = 0;
        solve(s);
        CHECK_STATUS(s, CRFDR_STOPPED);
        CHECK(large.calls <= 10);
        crfdr_free(s);
    }
    large.before = NULL;
}

static void nothing_is_printed_and_no_handler_or_mode_changes(void) {
    struct sigaction before[32], after;
    for (int number = 1; number < 32; number++) sigaction(number, NULL, &before[number]);
    FILE *captured = tmpfile();
    int out = dup(1), err = dup(2);
    fflush(NULL), dup2(fileno(captured), 1), dup2(fileno(captured), 2), fesetround(FE_UPWARD);
    crfdr_solver *s = solver_for(&large, SAMPLED_DATA, 2, "auto");
    solve(s);
    CHECK(crfdr_set_number(s, "nonsense", 1) != CRFDR_OK);
    fflush(NULL);
    off_t quiet = lseek(1, 0, SEEK_CUR);
    set(s, "verbose", 1), solve(s), fflush(NULL);
    off_t loud = lseek(1, 0, SEEK_CUR);
    int rounding = fegetround();
    fesetround(FE_TONEAREST), dup2(out, 1), dup2(err, 2), close(out), close(err), fclose(captured), crfdr_free(s);
    volatile double subnormal = 1e-310;
    CHECK(quiet == 0 && loud > 0 && rounding == FE_UPWARD && subnormal / 2 > 0);
    for (int number = 1; number < 32; number++)
        CHECK(sigaction(number, NULL, &after) == 0 && after.sa_handler == before[number].sa_handler);
}

static void *solve_aloud(void *s) { return set(s, "verbose", 1), run(s); }

// A thread that waits in fgets holds the lock of stdin, as this one does.
static void log_while_stdin_is_held(long unused) {
    pthread_t thread;
    problem p = low_rank_problem(5, 4, 1, 0, 1, 1);
    FILE *captured = tmpfile();
    CHECK(dup2(fileno(captured), 1) == 1 && setvbuf(stdout, NULL, _IOFBF, 1 << 16) == 0 && !unused);
    alarm(30), flockfile(stdin);
    CHECK(pthread_create(&thread, NULL, solve_aloud, solver_for(&p, DENSE_DATA, 1, "auto")) == 0);
    CHECK(pthread_join(thread, NULL) == 0 && lseek(1, 0, SEEK_CUR) > 0);
}

static void the_log_flushes_stdout_and_waits_for_no_other_stream(void) { in_child(log_while_stdin_is_held, 0); }

#define CALL(name, ...) (*(void **)&name##_pointer = dlsym(library, "crfdr_" #name), name##_pointer(__VA_ARGS__))

static void *load_solve_and_unload(void *path) {
    crfdr_error (*new_pointer)(int64_t, int64_t, int64_t, crfdr_solver **), (*solve_pointer)(crfdr_solver *);
    crfdr_error (*set_dense_data_pointer)(crfdr_solver *, const double *, const double *);
    void (*free_pointer)(crfdr_solver *), *library = dlopen(path, RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND);
    crfdr_solver *s;
    if (!CHECK_THAT(library, "%s", dlerror())) return NULL;
    CHECK(CALL(new, large.m, large.n, 2, &s) == 0 && CALL(set_dense_data, s, large.a, NULL) == 0 &&
          CALL(solve, s) == 0);
    CALL(free, s);
    CHECK(dlclose(library) == 0);
    return NULL;
}

// A copy is loaded, since this program holds the library itself open. A thread's end runs what was
// registered for it, which would crash if that were unmapped.
static void unload_repeatedly(long unused) {
    Dl_info library;
    char path[] = "build/tests/copy_XXXXXX", command[4200];
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "crfdr_version"), &library) && close(mkstemp(path)) == 0 && !unused);
    snprintf(command, sizeof command, "cp '%s' %s", library.dli_fname, path);
    CHECK(system(command) == 0);
    for (int round = 0; round < 3; round++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, load_solve_and_unload, path) == 0 && pthread_join(thread, NULL) == 0);
    }
    // The threads that solved have ended, so one more dlclose unloads it.
    CHECK(dlclose(dlopen(path, RTLD_NOW)) == 0 && !dlopen(path, RTLD_NOW | RTLD_NOLOAD));
    load_solve_and_unload(path);
    CHECK(is_alone() && unlink(path) == 0);
}

static void the_library_can_be_unloaded(void) { in_child(unload_repeatedly, 0); }

int main(int argc, char **argv) {
    large = low_rank_problem(600, 500, 2, 0, 0.7, 1);
    return RUN_TESTS(argc, argv, TEST(threads_keep_to_the_option_the_environment_and_the_affinity),
                     TEST(a_child_forked_after_a_threaded_solve_can_solve), TEST(separate_handles_solve_at_once),
                     TEST(every_structure_solves_on_threads_and_beside_the_others),
                     TEST(another_thread_or_a_signal_handler_can_only_cancel),
                     TEST(nothing_is_printed_and_no_handler_or_mode_changes),
                     TEST(the_log_flushes_stdout_and_waits_for_no_other_stream), TEST(the_library_can_be_unloaded));
}
