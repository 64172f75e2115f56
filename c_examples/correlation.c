// The correlation matrix nearest to a given one, whose entries cannot all be true: the first variable
// follows the second, and the second the third, yet the first and the third are unrelated.
#include <crfdr.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 3 };

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "correlation: %s\n", crfdr_message(s));
    exit(1);
}

int main(void) {
    const double given[N * N] = {1, 1, 0, 1, 1, 1, 0, 1, 1};
    crfdr_solver *s;
    check(NULL, crfdr_new_structured(N, N, N, CRFDR_PSD, &s));
    // f is half the squared distance. Weights in the place of NULL would say how far each entry is trusted.
    check(s, crfdr_set_dense_data(s, given, NULL));
    check(s, crfdr_set_number(s, "unit_diagonal", 1));
    check(s, crfdr_solve(s));
    puts(crfdr_message(s));

    for (int64_t i = 0; i < N; i++) {
        printf("row %d:", (int)i + 1);
        for (int64_t j = 0; j < N; j++) {
            double entry;
            check(s, crfdr_get_entries(s, 1, &i, &j, 0, &entry));
            printf(" %.4f", entry);
        }
        putchar('\n');
    }
    double certified;
    check(s, crfdr_get_info(s, "certified", &certified));
    printf("rank %d, %s\n", (int)crfdr_get_rank(s), certified == 1 ? "certified" : "not certified");
    crfdr_free(s);
    return 0;
}
