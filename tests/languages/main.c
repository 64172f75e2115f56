// Each program here minimises the sum of sqrt(1 + (x - a)^2) at rank 2, where a(i, j) = i + i j mod 7 counts from 1.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>

enum { M = 6, N = 5 };

static double residual(const double *x, int k) { return x[k] - (k % M + 1) - (k % M + 1) * (k / M + 1) % 7; }

static int32_t value(const double *x, double *f, void *user) {
    (void)user;
    *f = 0;
    for (int k = 0; k < M * N; k++) *f += hypot(1, residual(x, k));
    return 0;
}

static int32_t gradient(const double *x, double *g, void *user) {
    (void)user;
    for (int k = 0; k < M * N; k++) g[k] = residual(x, k) / hypot(1, residual(x, k));
    return 0;
}

int main(void) {
    crfdr_solver *s;
    double f;
    if (crfdr_new(M, N, 2, &s) || crfdr_set_dense_objective(s, value, gradient, NULL) || crfdr_solve(s) ||
        crfdr_get_info(s, "value", &f))
        return puts(crfdr_message(s)), 1;
    printf("%.7f\n", f);
    crfdr_free(s);
    return 0;
}
