// Factor analysis by maximum likelihood. The correlations S of five tests are modelled as C = X + diag(t), where X has
// rank 1 and t holds the unknown variances of the noise. The first test has no noise, so its variance ends on the bound.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { N = 5 };

typedef struct {
    double correlations[N][N];
    double variances[N];
    // Of C at the latest value call, and the gradient of f with respect to C there.
    double inverse[N][N];
    double slope[N][N];
} model;

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "factor_analysis: %s\n", crfdr_message(s));
    exit(1);
}

// Inverts a by Gauss-Jordan elimination. Returns its log determinant, or infinity if it is not positive definite.
static double invert(double a[N][N]) {
    double log_determinant = 0;
    for (int k = 0; k < N; k++) {
        const double pivot = a[k][k];
        if (pivot <= 0) return INFINITY;
        log_determinant += log(pivot);
        a[k][k] = 1;
        for (int j = 0; j < N; j++) a[k][j] /= pivot;
        for (int i = 0; i < N; i++) {
            if (i == k) continue;
            const double multiple = a[i][k];
            a[i][k] = 0;
            for (int j = 0; j < N; j++) a[i][j] -= multiple * a[k][j];
        }
    }
    return log_determinant;
}

static int32_t load(const double *t, void *user) {
    model *m = user;
    memcpy(m->variances, t, sizeof m->variances);
    return 0;
}

// log det C + trace(C^-1 S).
static int32_t value(const double *x, double *f, void *user) {
    model *m = user;
    memcpy(m->inverse, x, sizeof m->inverse);
    for (int i = 0; i < N; i++) m->inverse[i][i] += m->variances[i];
    *f = invert(m->inverse);
    if (isinf(*f)) return 1;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) *f += m->inverse[i][j] * m->correlations[j][i];
    return 0;
}

// C^-1 - C^-1 S C^-1.
static int32_t gradient(const double *x, double *g, void *user) {
    (void)x;
    model *m = user;
    memcpy(m->slope, m->inverse, sizeof m->slope);
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            for (int k = 0; k < N; k++)
                for (int l = 0; l < N; l++) m->slope[i][j] -= m->inverse[i][k] * m->correlations[k][l] * m->inverse[l][j];
    memcpy(g, m->slope, sizeof m->slope);
    return 0;
}

// It follows a call of `gradient`, and is the diagonal of that.
static int32_t variance_gradient(double *dt, void *user) {
    const model *m = user;
    for (int i = 0; i < N; i++) dt[i] = m->slope[i][i];
    return 0;
}

int main(void) {
    const double loadings[N] = {1, 0.8, 0.7, 0.6, 0.5};
    model m;
    double t[N], lower[N];
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) m.correlations[i][j] = i == j ? 1 : loadings[i] * loadings[j];
        t[i] = 1;
        lower[i] = 0.001;
    }

    crfdr_solver *s;
    check(NULL, crfdr_new_structured(N, N, 1, CRFDR_PSD, &s));
    check(s, crfdr_set_dense_objective(s, value, gradient, &m));
    check(s, crfdr_set_parameters(s, N, t, lower, NULL, load, variance_gradient, &m));
    check(s, crfdr_solve(s));
    puts(crfdr_message(s));

    double u[N] = {0}, sigma = 0;
    check(s, crfdr_get_factors(s, 1, u, &sigma, NULL));
    check(s, crfdr_get_parameters(s, t));
    for (int i = 0; i < N; i++) printf("test %d: loading %.3f variance %.3f\n", i + 1, fabs(u[i]) * sqrt(sigma), t[i]);
    crfdr_free(s);
    return 0;
}
