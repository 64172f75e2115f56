// Completes a matrix whose samples are spread over MPI processes:
//     mpirun -n 4 complete_mpi [SIZE [RANK [SAMPLES_PER_ROW]]]
// Each process makes the samples of its own rows, where a real program would load or compute them.
#include <crfdr_mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void die(const char *cause) {
    fprintf(stderr, "complete_mpi: %s\n", cause);
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static void check(const crfdr_solver *s, crfdr_error error) {
    if (error) die(crfdr_message(s));
}

static int64_t argument(int argc, char **argv, int index, int64_t otherwise) {
    if (index >= argc) return otherwise;
    char *end;
    long long number = strtoll(argv[index], &end, 10);
    if (*end || number < 1 || number > INT32_MAX) die("SIZE, RANK and SAMPLES_PER_ROW are positive whole numbers");
    return number;
}

// A number in [0, 1) that depends on the key alone, so that the problem is the same however it is split.
static double hashed(uint64_t key) {
    for (int round = 0; round < 3; round++) key = (key ^ (key >> 29)) * 0xbf58476d1ce4e5b9u + 1;
    return (double)(key >> 11) / 9007199254740992.0;
}

static double truth(int64_t i, int64_t j, int64_t rank) {
    double sum = 0;
    for (int64_t k = 0; k < rank; k++)
        sum += (hashed(3 * (i * rank + k)) - 0.5) * (hashed(3 * (j * rank + k) + 1) - 0.5);
    return sum;
}

int main(int argc, char **argv) {
    int provided, process, processes; // MPI's default handler ends the job if one of its calls fails.
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &process);
    MPI_Comm_size(MPI_COMM_WORLD, &processes);
    int64_t size = argument(argc, argv, 1, 2000), rank = argument(argc, argv, 2, 5),
            per_row = argument(argc, argv, 3, 80);

    int64_t first = size * process / processes, count = (size * (process + 1) / processes - first) * per_row;
    int64_t *rows = calloc(count + 1, sizeof *rows), *cols = calloc(count + 1, sizeof *cols);
    double *values = calloc(count + 1, sizeof *values);
    if (!rows || !cols || !values) die("out of memory");
    for (int64_t k = 0; k < count; k++) {
        rows[k] = first + k / per_row;
        cols[k] = (int64_t)((double)size * hashed(3 * (first * per_row + k) + 2));
        values[k] = truth(rows[k], cols[k], rank);
    }

    crfdr_solver *s;
    MPI_Barrier(MPI_COMM_WORLD);
    double started = MPI_Wtime();
    check(NULL, crfdr_new(size, size, rank, &s));
    check(s, crfdr_set_sampled_data(s, count, rows, cols, 0, values, NULL));
    free(rows), free(cols), free(values);
    check(s, crfdr_set_mpi(s, MPI_COMM_WORLD));
    check(s, crfdr_set_number(s, "tolerance", 1e-10));
    check(s, crfdr_set_number(s, "threads", 1));
    check(s, crfdr_solve(s));
    double seconds = MPI_Wtime() - started;

    // Every process now holds the whole answer.
    if (process == 0) {
        double wrong = 0, all = 0, x, corner;
        for (int64_t i = 0; i < size; i++) {
            check(s, crfdr_get_entries(s, 1, &i, &i, 0, &x));
            wrong += pow(x - truth(i, i, rank), 2), all += pow(truth(i, i, rank), 2);
        }
        check(s, crfdr_get_entries(s, 1, (int64_t[]){0}, (int64_t[]){size - 1}, 0, &corner));
        printf("%s\nprocesses %d\nseconds %.3f\n", crfdr_message(s), processes, seconds);
        printf("corner %.12f\nerror %.2e on the diagonal\n", corner, sqrt(wrong / all));
    }
    crfdr_free(s);
    MPI_Finalize();
    return 0;
}
