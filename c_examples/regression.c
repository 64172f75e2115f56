// Reduced-rank regression: minimises |A X - B|^2 / 2 over X of rank 2, where the features in A are
// correlated and in very different units. One callback gives f and its gradients for the factors of X.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SAMPLES = 300, FEATURES = 30, RESPONSES = 12, RANK = 2 };

typedef struct {
    double a[SAMPLES][FEATURES], b[SAMPLES][RESPONSES];
    int calls;
} data;

static int32_t squares(int64_t k, const double *left, const double *right, double *f, double *left_gradient,
                       double *right_gradient, void *user) {
    data *d = user;
    double *scores = malloc((size_t)k * sizeof *scores);
    if (!scores) return -1;
    d->calls++, *f = 0;
    for (int64_t at = 0; left_gradient && at < FEATURES * k; at++) left_gradient[at] = 0;
    for (int64_t at = 0; right_gradient && at < RESPONSES * k; at++) right_gradient[at] = 0;
    for (int s = 0; s < SAMPLES; s++) {
        double residual[RESPONSES];
        for (int j = 0; j < RESPONSES; j++) residual[j] = -d->b[s][j];
        for (int64_t c = 0; c < k; c++) {
            scores[c] = 0;
            for (int i = 0; i < FEATURES; i++) scores[c] += d->a[s][i] * left[i + c * FEATURES];
            for (int j = 0; j < RESPONSES; j++) residual[j] += scores[c] * right[j + c * RESPONSES];
        }
        for (int j = 0; j < RESPONSES; j++) *f += residual[j] * residual[j] / 2;
        for (int64_t c = 0; left_gradient && c < k; c++) {
            double back = 0;
            for (int j = 0; j < RESPONSES; j++) {
                right_gradient[j + c * RESPONSES] += residual[j] * scores[c];
                back += residual[j] * right[j + c * RESPONSES];
            }
            for (int i = 0; i < FEATURES; i++) left_gradient[i + c * FEATURES] += d->a[s][i] * back;
        }
    }
    free(scores);
    return 0;
}

// Uniform, with variance 1.
static double draw(void) { return sqrt(12) * (rand() / (double)RAND_MAX - 0.5); }

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "regression: %s\n", crfdr_message(s));
    exit(1);
}

int main(void) {
    // Each response mixes two signals, and has noise of size 0.1.
    static data d;
    for (int s = 0; s < SAMPLES; s++) {
        double feature = 0, first = 0, second = 0;
        for (int i = 0; i < FEATURES; i++) {
            feature = 0.9 * feature + draw();
            d.a[s][i] = feature * pow(10, i % 4), first += feature * sin(i), second += feature * cos(2 * i);
        }
        for (int j = 0; j < RESPONSES; j++) d.b[s][j] = first * cos(j) + second * sin(3 * j) + 0.1 * draw();
    }

    crfdr_solver *s;
    double error, value;
    check(NULL, crfdr_new(FEATURES, RESPONSES, RANK, &s));
    check(s, crfdr_set_lifted_objective(s, squares, &d));
    check(s, crfdr_check_gradient(s, &error));
    d.calls = 0;
    check(s, crfdr_solve(s));
    check(s, crfdr_get_info(s, "value", &value));
    printf("%s\ngradient error %.1e\ncalls %d\nresidual RMS %.4f\n", crfdr_message(s), error, d.calls,
           sqrt(2 * value / (SAMPLES * RESPONSES)));
    crfdr_free(s);
    return 0;
}
