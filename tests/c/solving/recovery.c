// With default options, auto recovers matrices from few samples, badly conditioned or of unknown rank.
#include "forms.h"

enum { SIDE = 300, RANK = 4 };

static double *orthonormal(uint64_t *state) {
    double *q = normals(SIDE * RANK, state);
    for (int j = 0; j < RANK; j++)
        for (int k = 0; k <= j; k++) {
            double dot = 0;
            for (int i = 0; i < SIDE; i++) dot += q[i + j * SIDE] * q[i + k * SIDE];
            for (int i = 0; i < SIDE; i++)
                q[i + j * SIDE] = k < j ? q[i + j * SIDE] - dot * q[i + k * SIDE] : q[i + j * SIDE] / sqrt(dot);
        }
    return q;
}

// Entries have a mean square of 1 at condition number 1.
static problem completion(double oversampling, double condition, uint64_t state) {
    problem p = new_problem(SIDE, SIDE);
    double *u = orthonormal(&state), *v = orthonormal(&state);
    for (int k = 0; k < SIDE * RANK; k++) u[k] *= SIDE / sqrt(RANK) * pow(condition, -(k / SIDE) / (RANK - 1.0));
    expand(SIDE, SIDE, RANK, u, v, p.a);
    for (int fewest = 0; fewest <= RANK;) {
        int counts[2 * SIDE] = {0};
        for (int k = 0; k < SIDE * SIDE; k++)
            if ((p.w[k] = uniform(&state) < oversampling * RANK * (2 * SIDE - RANK) / (SIDE * SIDE)))
                counts[k % SIDE]++, counts[SIDE + k / SIDE]++;
        fewest = SIDE;
        for (int k = 0; k < 2 * SIDE; k++) fewest = counts[k] < fewest ? counts[k] : fewest;
    }
    free(u), free(v);
    return p;
}

static void recovers(int form, double oversampling, double condition, int max_rank) {
    for (uint64_t seed = 1; seed <= 3; seed++) {
        problem p = completion(oversampling, condition, seed);
        crfdr_solver *s = solver_for(&p, form, max_rank, "auto");
        in_case("%s, oversampling %g, condition %g, seed %d", form_names[form], oversampling, condition, (int)seed);
        set(s, "tolerance", 1e-11), solve(s);
        CHECK_STATUS(s, CRFDR_CONVERGED);
        CHECK_NEAR(distance(s, SIDE, SIDE, p.a), 0, 1e-6);
        CHECK(crfdr_get_rank(s) == RANK);
        crfdr_free(s), free_problem(&p);
    }
}

static void from_few_samples(void) { recovers(SAMPLED_DATA, 2, 1, RANK); }
static void when_badly_conditioned(void) {
    recovers(SAMPLED_DATA, 3, 1e5, RANK), recovers(SAMPLED_CALLBACK, 3, 1e3, RANK);
}
static void when_the_rank_is_unknown(void) { recovers(SAMPLED_DATA, 3, 1e3, 12), recovers(SAMPLED_CALLBACK, 3, 1, 12); }

static void noise_costs_no_more_than_from_the_truth_and_the_end_is_stationary(void) {
    problem p = completion(5, 1, 4), noisy = completion(5, 1, 4);
    uint64_t state = 5;
    double u[SIDE * RANK], sigma[RANK], v[SIDE * RANK], measure = NAN;
    for (int k = 0; k < SIDE * SIDE; k++) noisy.a[k] += 0.01 * normal(&state), p.w[k] = 1;
    crfdr_solver *exact = solver_for(&p, DENSE_DATA, RANK, "auto");
    crfdr_solver *cold = solver_for(&noisy, SAMPLED_DATA, RANK, "auto"),
                 *warm = solver_for(&noisy, SAMPLED_DATA, RANK, "auto");
    solve(exact);
    CHECK_OK(exact, crfdr_get_factors(exact, RANK, u, sigma, v));
    for (int k = 0; k < SIDE * RANK; k++) u[k] *= sigma[k / SIDE];
    CHECK_OK(warm, crfdr_set_start(warm, RANK, u, v));
    solve(cold), solve(warm);
    CHECK(distance(cold, SIDE, SIDE, p.a) < 1.2 * distance(warm, SIDE, SIDE, p.a));
    CHECK_OK(cold, crfdr_measure_stationarity(cold, 0, &measure));
    CHECK(measure <= 1e-6 * info(cold, "gradient_scale"));
    crfdr_free(exact), crfdr_free(cold), crfdr_free(warm), free_problem(&p), free_problem(&noisy);
}

static void huber_resists_outliers(void) {
    problem p = completion(8, 1, 6), spoilt = completion(8, 1, 6);
    uint64_t state = 7;
    for (int k = 0; k < SIDE * SIDE; k++) spoilt.a[k] += uniform(&state) < 0.05 ? 10 * normal(&state) : 0;
    crfdr_solver *squared = solver_for(&spoilt, SAMPLED_DATA, RANK, "auto"),
                 *huber = solver_for(&spoilt, SAMPLED_DATA, RANK, "auto");
    choose(huber, "loss", "huber"), set(huber, "huber_threshold", 0.1);
    solve(squared), solve(huber);
    CHECK(distance(huber, SIDE, SIDE, p.a) < 0.1 * fmin(1, distance(squared, SIDE, SIDE, p.a)));
    crfdr_free(squared), crfdr_free(huber), free_problem(&p), free_problem(&spoilt);
}

typedef struct {
    double value;
    int unchanged;
} plateau;

// Only a detour takes this many steps without a new best point.
static int32_t stop_on_plateau(const crfdr_progress *progress, void *user) {
    plateau *seen = user;
    seen->unchanged = progress->value < seen->value ? 0 : seen->unchanged + 1;
    seen->value = progress->value;
    return seen->unchanged == 25;
}

static void a_stop_during_a_detour_keeps_the_best_point(void) {
    int stops = 0;
    for (uint64_t seed = 1; seed <= 6; seed++) {
        problem p = completion(1.5, 1e5, seed);
        plateau seen = {INFINITY, 0};
        crfdr_solver *s = solver_for(&p, SAMPLED_DATA, RANK, "auto");
        CHECK_OK(s, crfdr_set_progress(s, stop_on_plateau, &seen));
        solve(s);
        stops += crfdr_get_status(s) == CRFDR_STOPPED;
        CHECK_NEAR(true_value(s, &p), seen.value, 1e-6 * seen.value);
        CHECK_NEAR(info(s, "value"), seen.value, 1e-6 * seen.value);
        crfdr_free(s), free_problem(&p);
    }
    CHECK(stops > 0);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(from_few_samples), TEST(when_badly_conditioned), TEST(when_the_rank_is_unknown),
                     TEST(noise_costs_no_more_than_from_the_truth_and_the_end_is_stationary),
                     TEST(huber_resists_outliers), TEST(a_stop_during_a_detour_keeps_the_best_point));
}
