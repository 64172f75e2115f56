// Prints what the examples' reader finds in a file, on one line.
#include "../../c_examples/matrix_market.h"

int main(int argc, char **argv) {
    mm_matrix a;
    if (argc != 2 || mm_read(argv[1], &a)) return 1;
    printf("%dx%d", (int)a.m, (int)a.n);
    for (int64_t k = 0; k < a.count; k++) printf(" %d,%d=%g", (int)a.rows[k] + 1, (int)a.cols[k] + 1, a.values[k]);
    puts("");
    mm_free(&a);
    return 0;
}
