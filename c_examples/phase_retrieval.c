// Usage: phase_retrieval PICTURE.pgm OUTPUT.pgm
// Recovers a picture x from the intensities |FFT(mask .* x)|^2 under a few random masks, without their
// phases. They are linear in X = x x*, which is Hermitian, of rank 1, and would take 68 GB.
#include <complex.h>
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 256, N = SIDE * SIDE, MASKS = 8 };
typedef double complex number;

static number masks[MASKS][N], roots[SIDE], wave[N];
static double intensities[MASKS][N], residuals[MASKS][N];

static void swap(number *a, number *b) {
    number kept = *a;
    *a = *b, *b = kept;
}

// The unitary transform of the rows and then the columns, or for sign = -1 its inverse.
static void fft(number *x, int sign) {
    for (int pass = 0; pass < 2; pass++) {
        for (number *line = x; line < x + N; line += SIDE) {
            for (int i = 1, j = 0; i < SIDE; i++) {
                for (int bit = SIDE / 2; (j ^= bit) < bit; bit /= 2) {}
                if (i < j) swap(line + i, line + j);
            }
            for (int half = 1, stride = sign * SIDE / 2; stride; half *= 2, stride /= 2)
                for (int i = 0; i < SIDE; i = (i + half + 1) & ~half) {
                    number turned = line[i + half] * roots[(i & (half - 1)) * stride & (SIDE - 1)];
                    line[i + half] = line[i] - turned, line[i] += turned;
                }
        }
        for (int i = 0; i < SIDE; i++)
            for (int j = 0; j < i; j++) swap(x + i * SIDE + j, x + j * SIDE + i);
    }
    for (int i = 0; i < N; i++) x[i] /= SIDE;
}

static void diffract(int mask, const number *x) {
    for (int i = 0; i < N; i++) wave[i] = masks[mask][i] * x[i];
    fft(wave, 1);
}

static double squared(number z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }

// left and right are equal, and have k = 0 or 1 columns.
static int32_t misfit(int64_t k, const double *left, const double *right, double *f, void *user) {
    (void)right, (void)user;
    *f = 0;
    for (int mask = 0; mask < MASKS; mask++) {
        if (k) diffract(mask, (const number *)left);
        for (int i = 0; i < N; i++) {
            residuals[mask][i] = (k ? squared(wave[i]) : 0) - intensities[mask][i];
            *f += residuals[mask][i] * residuals[mask][i] / 2;
        }
    }
    return 0;
}

// The gradient is Hermitian, and the latest call of misfit has left the residuals for it.
static int32_t product(int64_t k, const double *left, const double *right, int32_t transpose, int64_t columns,
                       const double *block, double *out, void *user) {
    (void)k, (void)left, (void)right, (void)transpose, (void)user;
    for (int64_t c = 0; c < columns; c++) {
        number *sum = (number *)out + c * N;
        for (int mask = 0; mask < MASKS; mask++) {
            diffract(mask, (const number *)block + c * N);
            for (int i = 0; i < N; i++) wave[i] *= residuals[mask][i];
            fft(wave, -1);
            for (int i = 0; i < N; i++) sum[i] = (mask ? sum[i] : 0) + conj(masks[mask][i]) * wave[i];
        }
    }
    return 0;
}

static void fail(const char *message) { fprintf(stderr, "phase_retrieval: %s\n", message), exit(1); }

static void check(const crfdr_solver *s, crfdr_error error) {
    if (error) fail(crfdr_message(s));
}

int main(int argc, char **argv) {
    static number picture[N], found[N];
    int width, height;
    FILE *in = argc == 3 ? fopen(argv[1], "rb") : NULL;
    if (!in || fscanf(in, "P5 %d %d 255%*c", &width, &height) != 2 || width != 2 * SIDE || height != 2 * SIDE)
        fail("give a binary PGM file of 512 x 512 pixels to read, and one to write");
    for (int at = 0; at < 4 * N; at++) picture[at / width / 2 * SIDE + at % width / 2] += fgetc(in) / 4.0;
    fclose(in);
    for (int i = 0; i < SIDE; i++) roots[i] = cexp(-2 * acos(-1) * I * i / SIDE);
    for (int mask = 0; mask < MASKS; mask++) {
        for (int i = 0; i < N; i++) masks[mask][i] = roots[rand() % SIDE];
        diffract(mask, picture);
        for (int i = 0; i < N; i++) intensities[mask][i] = squared(wave[i]);
    }

    crfdr_solver *s;
    double sigma = 0, wrong = 0, all = 0;
    check(NULL, crfdr_new_structured(N, N, 1, CRFDR_HERMITIAN_PSD, &s));
    check(s, crfdr_set_factored_objective(s, misfit, product, NULL));
    check(s, crfdr_solve(s));
    check(s, crfdr_get_factors(s, 1, (double *)found, &sigma, NULL));
    puts(crfdr_message(s));
    crfdr_free(s);

    // No intensity shows a phase that all pixels share. A picture is positive, which settles it.
    number total = 0;
    for (int i = 0; i < N; i++) total += found[i];
    FILE *out = fopen(argv[2], "wb");
    if (!out) fail("cannot write the output");
    fprintf(out, "P5\n%d %d\n255\n", 2 * SIDE, SIDE);
    for (int at = 0; at < 2 * N; at++) {
        int i = at / (2 * SIDE) * SIDE + at % SIDE, is_answer = at / SIDE % 2;
        number pixel = found[i] * sqrt(sigma) * conj(total) / cabs(total);
        fputc((int)fmin(255, is_answer ? cabs(pixel) + 0.5 : sqrt(intensities[0][i])), out);
        wrong += squared(pixel - picture[i]), all += squared(picture[i]);
    }
    if (fclose(out)) fail("cannot write the output");
    printf("relative error %.1e\n", sqrt(wrong / all));
    return 0;
}
