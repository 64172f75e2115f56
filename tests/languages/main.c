// Each program here minimises |X - t A|^2 / 2 + (t - 4)^2 / 2 over a number t and a matrix X of rank 2 with <A, X> <= 13.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>

enum { M = 4, N = 3 };
static const double a[M * N] = {0, 3, 0, 0, 0, 0, 0, 2, 1, 0, 0, 0};

typedef struct {
    double t, dt;
} parameter;

static int32_t load(const double *t, void *user) {
    ((parameter *)user)->t = *t;
    return 0;
}

static int32_t value(const double *x, double *f, void *user) {
    const parameter *p = user;
    *f = pow(p->t - 4, 2) / 2;
    for (int k = 0; k < M * N; k++) *f += pow(x[k] - p->t * a[k], 2) / 2;
    return 0;
}

static int32_t gradient(const double *x, double *g, void *user) {
    parameter *p = user;
    p->dt = p->t - 4;
    for (int k = 0; k < M * N; k++) {
        g[k] = x[k] - p->t * a[k];
        p->dt -= g[k] * a[k];
    }
    return 0;
}

static int32_t parameter_gradient(double *dt, void *user) {
    *dt = ((parameter *)user)->dt;
    return 0;
}

int main(void) {
    const int64_t which[] = {0, 0, 0}, rows[] = {1, 3, 0}, cols[] = {0, 1, 2};
    const double coefficients[] = {3, 2, 1}, lower = -HUGE_VAL, upper = 13, start = 0;
    parameter p;
    crfdr_solver *s;
    double f, t, y;
    if (crfdr_new(M, N, 2, &s) || crfdr_set_dense_objective(s, value, gradient, &p) ||
        crfdr_set_parameters(s, 1, &start, NULL, NULL, load, parameter_gradient, &p) ||
        crfdr_set_constraints(s, 1, 3, which, rows, cols, 0, coefficients, &lower, &upper) ||
        crfdr_set_number(s, "tolerance", 1e-8) || crfdr_solve(s) || crfdr_get_info(s, "value", &f) ||
        crfdr_get_parameters(s, &t) || crfdr_get_multipliers(s, &y))
        return puts(crfdr_message(s)), 1;
    printf("%.7f %.7f %.7f\n", f, t, y);
    crfdr_free(s);
    return 0;
}
