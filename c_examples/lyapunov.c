// Solves A X + X A = b b' for the Laplacian on 100,000 points, so that X would take 80 GB and the
// condition number is 4e9. laplacian.h has the factored callbacks, and the preconditioner.
#include "laplacian.h"
#include <crfdr.h>
#include <stdio.h>

enum { N = 100000, RANK = 10 };

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "lyapunov: %s\n", crfdr_message(s));
    exit(1);
}

int main(void) {
    static double b[N], u[N * RANK], v[N * RANK], residual[N];
    for (int i = 0; i < N; i++) b[i] = (i + 1.0) * (N - i) / N / N * exp(3.0 * i / N);
    laplacian problem = {N, b};
    crfdr_solver *s;
    check(NULL, crfdr_new_structured(N, N, RANK, CRFDR_PSD, &s));
    check(s, crfdr_set_factored_objective(s, laplacian_value, laplacian_product, &problem));
    check(s, crfdr_set_preconditioner(s, laplacian_preconditioner, &problem));
    check(s, crfdr_set_number(s, "verbose", 1));
    check(s, crfdr_solve(s));

    // The right side has its norm along b, so the residual times b, over b b' b, is a fair score.
    double sigma[RANK], calls;
    int64_t rank = crfdr_get_rank(s);
    check(s, crfdr_get_factors(s, RANK, u, sigma, v));
    check(s, crfdr_get_info(s, "gradient_calls", &calls));
    crfdr_free(s);
    for (int64_t i = 0; i < rank * N; i++) u[i] *= sigma[i / N];
    if (laplacian_product(rank, u, v, 0, 1, b, residual, &problem)) return 1;
    printf("relative residual %.2e at rank %d\ngradient calls %.0f\n",
           sqrt(dot(N, residual, residual)) / pow(dot(N, b, b), 1.5), (int)rank, calls);
    return 0;
}
