// Solves A X + X A = C for n = 100,000 with factored callbacks, so X (80 GB) is never formed.
// A = tridiag(-1, 4, -1) is positive definite and C = b b', so the solution minimises
// f(X) = <X, A X + X A> / 2 - <C, X>, whose gradient is the residual A X + X A - C.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 100000, RANK = 4 };

static double b[N], a_left[N * RANK], a_right[N * RANK];

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "lyapunov: %s\n", crfdr_message(s));
    exit(1);
}

static double dot(const double *x, const double *y) {
    double sum = 0;
    for (int i = 0; i < N; i++) sum += x[i] * y[i];
    return sum;
}

static void times_a(int64_t columns, const double *x, double *out) {
    for (int64_t j = 0; j < columns; j++, x += N, out += N)
        for (int i = 0; i < N; i++) out[i] = 4 * x[i] - (i > 0 ? x[i - 1] : 0) - (i < N - 1 ? x[i + 1] : 0);
}

// Products are only ever asked for at the latest point, so A * left and A * right are kept for them.
static int32_t value(int64_t k, const double *left, const double *right, double *f, void *user) {
    (void)user;
    times_a(k, left, a_left);
    times_a(k, right, a_right);
    *f = 0;
    for (int64_t i = 0; i < k * N; i += N) {
        *f -= dot(b, left + i) * dot(b, right + i);
        for (int64_t j = 0; j <= i; j += N)
            *f += (i == j ? 0.5 : 1) * (dot(left + i, a_left + j) * dot(right + i, right + j) +
                                        dot(left + i, left + j) * dot(right + i, a_right + j));
    }
    return 0;
}

// The gradient is (A L) R' + L (A R)' - b b'. Its transpose swaps L and R.
static int32_t product(int64_t k, const double *left, const double *right, int32_t transpose, int64_t p,
                       const double *block, double *out, void *user) {
    (void)user;
    const double *outer = transpose ? right : left, *a_outer = transpose ? a_right : a_left;
    const double *inner = transpose ? left : right, *a_inner = transpose ? a_left : a_right;
    for (int64_t column = 0; column < p; column++, block += N, out += N) {
        double of_b = dot(b, block);
        for (int i = 0; i < N; i++) out[i] = -of_b * b[i];
        for (int64_t j = 0; j < k * N; j += N) {
            double first = dot(inner + j, block), second = dot(a_inner + j, block);
            for (int i = 0; i < N; i++) out[i] += first * a_outer[j + i] + second * outer[j + i];
        }
    }
    return 0;
}

int main(void) {
    for (int i = 0; i < N; i++) b[i] = sin(1e-3 * i * i);
    crfdr_solver *s;
    check(NULL, crfdr_new(N, N, RANK, &s));
    check(s, crfdr_set_factored_objective(s, value, product, NULL));
    check(s, crfdr_set_number(s, "tolerance", 1e-8));
    check(s, crfdr_set_number(s, "verbose", 1));
    check(s, crfdr_solve(s));

    // C has its norm along b, so the residual times b, over C times b, is a fair score.
    static double u[N * RANK], v[N * RANK], residual[N];
    double sigma[RANK], f;
    int64_t rank = crfdr_get_rank(s);
    check(s, crfdr_get_factors(s, RANK, u, sigma, v));
    for (int64_t i = 0; i < rank * N; i++) u[i] *= sigma[i / N];
    if (value(rank, u, v, &f, NULL) || product(rank, u, v, 0, 1, b, residual, NULL)) return 1;
    printf("relative residual %.2e at rank %d\n", sqrt(dot(residual, residual)) / pow(dot(b, b), 1.5), (int)rank);
    crfdr_free(s);
    return 0;
}
