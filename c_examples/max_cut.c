// Splits the nodes of the Petersen graph in two, so that as many edges as possible join the two sides.
// The semidefinite relaxation bounds every cut, and Goemans and Williamson's rounding finds a good one.
#include <crfdr.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

// Some minimiser has a rank r with r (r + 1) / 2 <= NODES. One more leaves room to certify it.
enum { NODES = 10, EDGES = 15, RANK = 5, TRIES = 100 };
static const int64_t from[EDGES] = {0, 1, 2, 3, 4, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9};
static const int64_t to[EDGES] = {1, 2, 3, 4, 0, 5, 6, 7, 8, 9, 7, 8, 9, 5, 6};

static double gaussian(void) {
    double radius = sqrt(-2 * log((rand() + 1.0) / (RAND_MAX + 1.0)));
    return radius * cos(6.283185307179586 * rand() / RAND_MAX);
}

// Each row of u * sqrt(sigma) is a node's unit vector. A random hyperplane splits them.
static int random_cut(int64_t rank, const double *u, const double *sigma) {
    double height[NODES] = {0};
    for (int64_t k = 0; k < rank; k++) {
        double normal = gaussian() * sqrt(sigma[k]);
        for (int i = 0; i < NODES; i++) height[i] += normal * u[i + k * NODES];
    }
    int cut = 0;
    for (int e = 0; e < EDGES; e++) cut += (height[from[e]] > 0) != (height[to[e]] > 0);
    return cut;
}

static void check(const crfdr_solver *s, crfdr_error error) {
    if (!error) return;
    fprintf(stderr, "max_cut: %s\n", crfdr_message(s));
    exit(1);
}

int main(void) {
    // With X = x x' for signs x, an edge counts (1 - X_ij) / 2. So the cut is EDGES / 2 - <C, X>.
    double halves[EDGES];
    for (int e = 0; e < EDGES; e++) halves[e] = 0.5;
    crfdr_solver *s;
    check(NULL, crfdr_new_structured(NODES, NODES, RANK, CRFDR_PSD, &s));
    check(s, crfdr_set_linear_objective(s, EDGES, from, to, 0, halves));
    check(s, crfdr_set_number(s, "unit_diagonal", 1));
    check(s, crfdr_solve(s));
    puts(crfdr_message(s));

    double u[NODES * RANK], sigma[RANK], lower_bound;
    int64_t rank = crfdr_get_rank(s);
    check(s, crfdr_get_factors(s, RANK, u, sigma, NULL));
    check(s, crfdr_get_info(s, "lower_bound", &lower_bound));
    crfdr_free(s);

    int best = 0;
    for (int attempt = 0; attempt < TRIES; attempt++) {
        int cut = random_cut(rank, u, sigma);
        if (cut > best) best = cut;
    }
    printf("upper bound %.3f\nbest cut %d of %d edges\n", EDGES / 2.0 - lower_bound, best, EDGES);
    return 0;
}
