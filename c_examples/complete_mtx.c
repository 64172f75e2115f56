// Completes the matrix in a plain Matrix Market file, and scores the result on every fifth entry.
#include <crfdr.h>
#include <math.h>

#include "matrix_market.h"

static void check(const crfdr_solver *s, crfdr_error error) {
    if (error) fprintf(stderr, "%s\n", crfdr_message(s)), exit(1);
}

int main(int argc, char **argv) {
    mm_matrix a;
    if (argc != 2) return fputs("usage: complete_mtx FILE\n", stderr), 2;
    if (mm_read(argv[1], &a)) return 1;
    double *weights = malloc((size_t)a.count * sizeof *weights), squares = 0, guess;
    if (!weights) return fputs("out of memory\n", stderr), 1;
    for (int64_t k = 0; k < a.count; k++) weights[k] = k % 5 != 4; // A weight of 0 hides an entry.

    crfdr_solver *s;
    check(NULL, crfdr_new(a.m, a.n, (int64_t)fmin(10, fmin((double)a.m, (double)a.n)), &s));
    check(s, crfdr_set_sampled_data(s, a.count, a.rows, a.cols, 0, a.values, weights));
    check(s, crfdr_set_choice(s, "offsets", "both"));
    check(s, crfdr_set_choice(s, "nuclear", "auto"));
    check(s, crfdr_solve(s));
    printf("%" PRId64 " x %" PRId64 ", rank %" PRId64 ", %s\n", a.m, a.n, crfdr_get_rank(s), crfdr_message(s));

    for (int64_t k = 4; k < a.count; k += 5) {
        check(s, crfdr_get_entries(s, 1, &a.rows[k], &a.cols[k], 0, &guess));
        squares += pow(guess - a.values[k], 2);
    }
    if (a.count >= 5) printf("held-out RMSE %.4f\n", sqrt(squares / (double)(a.count / 5)));
    crfdr_free(s);
    free(weights), mm_free(&a);
    return 0;
}
