// The matrix of rank 2 that is nearest to a given 3-by-3 matrix, through callbacks.
#include <crfdr.h>
#include <stdio.h>

static int32_t value(const double *x, double *f, void *user) {
    const double *a = user;
    *f = 0;
    for (int i = 0; i < 9; i++) *f += (x[i] - a[i]) * (x[i] - a[i]) / 2;
    return 0;
}

static int32_t gradient(const double *x, double *g, void *user) {
    const double *a = user;
    for (int i = 0; i < 9; i++) g[i] = x[i] - a[i];
    return 0;
}

int main(void) {
    double a[9] = {3, 0, 0, 0, 2, 0, 0, 0, 1}, sigma[2] = {0};
    crfdr_solver *s;
    int failed = crfdr_new(3, 3, 2, &s) || crfdr_set_dense_objective(s, value, gradient, a) || crfdr_solve(s) ||
                 crfdr_get_factors(s, 2, NULL, sigma, NULL);
    puts(crfdr_message(s));
    if (!failed) printf("singular values %.4f %.4f\n", sigma[0], sigma[1]);
    crfdr_free(s);
    return failed;
}
