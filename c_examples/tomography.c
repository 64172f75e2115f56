// Quantum tomography: finds the density matrix of six qubits from the noisy expectations of a fifth of
// all Pauli strings. The state is the GHZ state, of which a tenth has lost its phase.
#include <complex.h>
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { QUBITS = 6, N = 1 << QUBITS, STRINGS = N * N / 5, RANK = 2 };
typedef double complex number;

// A Pauli string flips some bits of a basis state, and changes its sign by the parity of others.
static struct {
    int flips, signs;
    double expectation;
} strings[STRINGS];

static int bits(int word) { return word ? word % 2 + bits(word / 2) : 0; }

// The one entry of a string in this column. It lies in the row column ^ flips.
static number entry(int string, int column) {
    static const number powers[] = {1, I, -1, -I};
    return powers[(bits(strings[string].flips & strings[string].signs) + 2 * bits(column & strings[string].signs)) % 4];
}

static double residual(int string, const number *x) {
    double trace = 0;
    for (int j = 0; j < N; j++) trace += creal(conj(entry(string, j)) * x[(j ^ strings[string].flips) + j * N]);
    return trace - strings[string].expectation;
}

static int32_t value(const double *x, double *f, void *user) {
    (void)user;
    *f = 0;
    for (int string = 0; string < STRINGS; string++) *f += pow(residual(string, (const number *)x), 2) / 2;
    return 0;
}

static int32_t gradient(const double *x, double *out, void *user) {
    (void)user;
    number *g = (number *)out;
    for (int at = 0; at < N * N; at++) g[at] = 0;
    for (int string = 0; string < STRINGS; string++) {
        double weight = residual(string, (const number *)x);
        for (int j = 0; j < N; j++) g[(j ^ strings[string].flips) + j * N] += weight * entry(string, j);
    }
    return 0;
}

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "tomography: %s\n", crfdr_message(s));
    exit(1);
}

int main(void) {
    static number state[N * N], u[N * RANK];
    state[0] = state[N * N - 1] = 0.5, state[N - 1] = state[N * N - N] = 0.45;
    // The first string is the identity, which fixes the trace.
    for (int string = 0; string < STRINGS; string++) {
        if (string) strings[string].flips = rand() % N, strings[string].signs = rand() % N;
        strings[string].expectation = residual(string, state) + 0.01 * (rand() / (double)RAND_MAX - 0.5);
    }

    crfdr_solver *s;
    double weights[RANK] = {0}, fidelity = 0;
    check(NULL, crfdr_new_structured(N, N, RANK, CRFDR_HERMITIAN_PSD, &s));
    check(s, crfdr_set_dense_objective(s, value, gradient, NULL));
    check(s, crfdr_solve(s));
    check(s, crfdr_get_factors(s, RANK, (double *)u, weights, NULL));
    for (int k = 0; k < RANK; k++) fidelity += weights[k] * pow(cabs(u[k * N] + u[k * N + N - 1]), 2) / 2;
    printf("%s\neigenvalues %.3f %.3f\nfidelity with the GHZ state %.3f\n", crfdr_message(s), weights[0], weights[1],
           fidelity);
    crfdr_free(s);
    return 0;
}
