// Small dense matrices by value, and their SVD by Jacobi rotations. Nothing here uses the library.
#ifndef CRFDR_TESTS_DENSE_H
#define CRFDR_TESTS_DENSE_H

#include <math.h>
#include <string.h>

enum { MAX_SIDE = 12 };

typedef struct {
    int m, n;
    double e[MAX_SIDE * MAX_SIDE]; // packed, column-major
} matrix;

#define AT(a, i, j) (a).e[(i) + (j) * (a).m]

static inline matrix zeros(int m, int n) { return (matrix){m, n, {0}}; }

static inline matrix from_array(int m, int n, const double *entries) {
    matrix a = zeros(m, n);
    memcpy(a.e, entries, m * n * sizeof(double));
    return a;
}

static inline matrix transposed(matrix a) {
    matrix t = zeros(a.n, a.m);
    for (int k = 0; k < a.m * a.n; k++) AT(t, k / a.m, k % a.m) = a.e[k];
    return t;
}

static inline matrix times(matrix a, matrix b) {
    matrix c = zeros(a.m, b.n);
    for (int j = 0; j < b.n; j++)
        for (int k = 0; k < a.n; k++)
            for (int i = 0; i < a.m; i++) AT(c, i, j) += AT(a, i, k) * AT(b, k, j);
    return c;
}

// a + scale * b.
static inline matrix plus(matrix a, double scale, matrix b) {
    for (int k = 0; k < a.m * a.n; k++) a.e[k] += scale * b.e[k];
    return a;
}

static inline double inner(matrix a, matrix b) {
    double sum = 0;
    for (int k = 0; k < a.m * a.n; k++) sum += a.e[k] * b.e[k];
    return sum;
}

static inline double squares(matrix a) { return inner(a, a); }

// The singular triplets above 1e-13 of the largest, in descending order.
typedef struct {
    matrix u, v;
    double sigma[MAX_SIDE];
    int rank;
} svd;

static inline void rotate(matrix *a, int p, int q, double angle) {
    for (int i = 0; i < a->m; i++) {
        double x = AT(*a, i, p), y = AT(*a, i, q);
        AT(*a, i, p) = cos(angle) * x - sin(angle) * y;
        AT(*a, i, q) = sin(angle) * x + cos(angle) * y;
    }
}

static inline double column_dot(const matrix *a, int p, int q) {
    double sum = 0;
    for (int i = 0; i < a->m; i++) sum += AT(*a, i, p) * AT(*a, i, q);
    return sum;
}

static inline svd decompose(matrix a) {
    matrix v = zeros(a.n, a.n);
    for (int j = 0; j < a.n; j++) AT(v, j, j) = 1;
    double negligible = 1e-34 * squares(a);
    for (int sweep = 0, moved = 1; sweep < 60 && moved; sweep++) {
        moved = 0;
        for (int p = 0; p < a.n; p++)
            for (int q = p + 1; q < a.n; q++) {
                double pp = column_dot(&a, p, p), qq = column_dot(&a, q, q), pq = column_dot(&a, p, q);
                if (fabs(pq) <= 1e-15 * sqrt(pp * qq) + negligible) continue;
                double angle = atan(2 * pq / (qq - pp)) / 2;
                rotate(&a, p, q, angle), rotate(&v, p, q, angle), moved = 1;
            }
    }
    svd d = {zeros(a.m, 0), zeros(a.n, 0), {0}, 0};
    for (; d.rank < a.m && d.rank < a.n; d.rank++, d.u.n++, d.v.n++) {
        int top = 0;
        for (int j = 0; j < a.n; j++) top = column_dot(&a, j, j) > column_dot(&a, top, top) ? j : top;
        double sigma = sqrt(column_dot(&a, top, top));
        if (sigma <= 1e-13 * d.sigma[0]) break;
        d.sigma[d.rank] = sigma;
        for (int i = 0; i < a.m; i++) AT(d.u, i, d.rank) = AT(a, i, top) / sigma, AT(a, i, top) = 0;
        for (int j = 0; j < a.n; j++) AT(d.v, j, d.rank) = AT(v, j, top);
    }
    return d;
}

// The first `rank` terms of the SVD, each singular value less `shift` but not below 0.
static inline matrix shrink(matrix a, int rank, double shift) {
    svd d = decompose(a);
    for (int k = 0; k < a.m * d.rank; k++) d.u.e[k] *= k / a.m < rank ? fmax(d.sigma[k / a.m] - shift, 0) : 0;
    return times(d.u, transposed(d.v));
}

static inline matrix truncated(matrix a, int rank) { return shrink(a, rank, 0); }

#endif
