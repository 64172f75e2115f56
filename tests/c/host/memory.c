// Under a limit on the address space, a problem is solved or refused, and the process lives.
#define _GNU_SOURCE
#include <sys/resource.h>

#include "child.h"
#include "forms.h"

// A negative amount lifts the limit.
static void allow_kilobytes(long more) {
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = more < 0 ? limit.rlim_max : (rlim_t)(process_status("VmSize:") + more) * 1024;
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
}

static void allow_megabytes(long more) { allow_kilobytes(1024 * more); }

static void refuse_huge(long megabytes) {
    crfdr_solver *s;
    allow_megabytes(megabytes);
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) {
        CHECK_OK(NULL, crfdr_new_structured(1000000, 1000000, structure ? 2 : 10, structure, &s));
        CHECK_ERROR(s, crfdr_set_dense_objective(s, dense_value, dense_gradient, NULL), CRFDR_ERROR_OUT_OF_MEMORY,
                    "out of memory");
        CHECK_OK(s, crfdr_set_sampled_data(s, 1, (int64_t[]){5}, (int64_t[]){7}, 0, (double[]){0, 0}, NULL));
        crfdr_free(s);
    }
    // 16 columns of these factors take 550 GB.
    if (megabytes >= 0 || (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE) < 5e11)
        CHECK_ERROR(NULL, crfdr_new(INT32_MAX, INT32_MAX, 1000, &s), CRFDR_ERROR_OUT_OF_MEMORY, "out of memory");
}

static void a_huge_problem_is_refused(void) { in_child(refuse_huge, 500), in_child(refuse_huge, -1); }

static void solve_sparse(long method) {
    int64_t rows[10], cols[10];
    double values[10], fitted[10];
    for (int k = 0; k < 10; k++) rows[k] = 7777 * k, cols[k] = 69999 - 5000 * k, values[k] = k + 1;
    crfdr_solver *s;
    allow_megabytes(400);
    in_case("%s", methods[method]);
    CHECK_OK(NULL, crfdr_new(70000, 70000, 10, &s));
    CHECK_OK(s, crfdr_set_sampled_data(s, 10, rows, cols, 0, values, NULL));
    choose(s, "method", methods[method]), set(s, "threads", 1), solve(s);
    CHECK_STATUS(s, CRFDR_CONVERGED);
    CHECK_OK(s, crfdr_get_entries(s, 10, rows, cols, 0, fitted));
    for (int k = 0; k < 10; k++) CHECK_NEAR(fitted[k], values[k], 1e-4);
    CHECK(info(s, "iterations") < 100);
    crfdr_free(s);
}

static void a_vast_matrix_with_ten_samples_needs_little(void) {
    for (long method = 0; method < METHODS; method++) in_child(solve_sparse, method);
}

// Once the solver exists, there is no room for even one byte for each of its rows.
static void solve_with_gaps(long method) {
    enum { SIDE = 30000000 };
    const int64_t rows[] = {5, 5, SIDE - 1, SIDE - 1, 6}, cols[] = {70, SIDE / 2, 70, SIDE / 2, 70};
    double values[] = {1, 2, 3, 6, 0}, fitted[5];
    crfdr_solver *s;
    in_case("%s", methods[method]);
    CHECK_OK(NULL, crfdr_new(SIDE, SIDE, 1, &s));
    allow_megabytes(25);
    CHECK_OK(s, crfdr_set_sampled_data(s, 4, rows, cols, 0, values, NULL));
    CHECK_OK(s, crfdr_set_start(s, 0, NULL, NULL));
    choose(s, "method", methods[method]), solve(s);
    CHECK_OK(s, crfdr_get_entries(s, 5, rows, cols, 0, fitted));
    for (int k = 0; k < 5; k++) CHECK_NEAR(fitted[k], values[k], 1e-4);
    CHECK(info(s, "undetermined") == 2 * (SIDE - 2));
    crfdr_free(s);
}

static void rows_and_columns_without_samples_take_no_memory(void) {
    for (long method = 0; method < METHODS; method++) in_child(solve_with_gaps, method);
}

// Memory runs out at a different place for each limit. With the limit lifted, the solve goes on.
static void solve_squeezed(long megabytes) {
    enum { SIDE = 20000, COUNT = 300000 };
    static int64_t rows[COUNT], cols[COUNT];
    static double values[COUNT];
    uint64_t state = 1;
    for (int k = 0; k < COUNT; k++)
        rows[k] = k % SIDE, cols[k] = (int64_t)(random_bits(&state) % SIDE), values[k] = normal(&state);
    crfdr_solver *s;
    CHECK_OK(NULL, crfdr_new(SIDE, SIDE, 8, &s));
    set(s, "max_iterations", 12), choose(s, "method", methods[megabytes % 2]);
    allow_megabytes(megabytes);
    crfdr_error error = crfdr_set_sampled_data(s, COUNT, rows, cols, 0, values, NULL);
    if (!error) error = crfdr_solve(s);
    if (error || megabytes < 4) CHECK_ERROR(s, error, CRFDR_ERROR_OUT_OF_MEMORY, "out of memory");
    allow_megabytes(-1);
    CHECK_OK(s, crfdr_set_sampled_data(s, COUNT, rows, cols, 0, values, NULL));
    set(s, "max_iterations", 1), solve(s);
    crfdr_free(s);
}

static void memory_may_run_out_at_any_stage(void) {
    for (long megabytes = 1; megabytes < 80; megabytes++) in_child(solve_squeezed, megabytes);
}

// The problem, its structure and its form, for the child.
static problem squeezed;
static int squeezed_form;

static void solve_structure_squeezed(long kilobytes) {
    crfdr_solver *s = solver_for(&squeezed, squeezed_form, 8, "auto");
    set(s, "max_iterations", 6), set(s, "threads", 1);
    allow_kilobytes(kilobytes);
    crfdr_error error = crfdr_solve(s);
    if (error || kilobytes == 0) CHECK_ERROR(s, error, CRFDR_ERROR_OUT_OF_MEMORY, "out of memory");
    allow_megabytes(-1);
    CHECK(svd_defect_for(s, &squeezed) < 1e-12);
    set(s, "max_iterations", 1), solve(s);
    crfdr_free(s);
}

static void memory_may_run_out_in_any_structure_and_form(void) {
    // A solve begins only with about 16 MB to spare, so just above that memory runs out within it.
    static const long limits[6] = {0, 16500, 17000, 17500, 19000, 24000};
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) {
        squeezed = structured_problem(structure, 200, 180, 8, 0.1, 0.5, 1);
        for (squeezed_form = 0; squeezed_form < FORMS; squeezed_form++)
            for (int k = 0; k < 6; k++) in_child(solve_structure_squeezed, limits[k]);
        free_problem(&squeezed);
    }
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(a_huge_problem_is_refused), TEST(a_vast_matrix_with_ten_samples_needs_little),
                     TEST(rows_and_columns_without_samples_take_no_memory), TEST(memory_may_run_out_at_any_stage),
                     TEST(memory_may_run_out_in_any_structure_and_form));
}
