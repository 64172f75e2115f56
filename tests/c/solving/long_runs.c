// Rounding does not pile up.
#include "forms.h"

static void factors_stay_orthonormal_over_ten_thousand_iterations(void) {
    problem p = low_rank_problem(12, 10, 3, 0.5, 0.8, 1);
    for (int method = 0; method < METHODS; method++) {
        crfdr_solver *s = solver_for(&p, SAMPLED_DATA, 3, methods[method]);
        set(s, "initial_step", 1e-4), set(s, "tolerance", 0);
        // auto takes no short steps, so its data keeps moving instead.
        for (double done = 0; done < 10000; done += fmax(1, info(s, "iterations"))) {
            for (int k = 0; k < 120; k++) p.a[k] += 0.05 * sin(k + done);
            CHECK_OK(s, give(s, &p, SAMPLED_DATA));
            solve(s);
            CHECK(method == 0 || info(s, "iterations") == 10000);
        }
        CHECK(crfdr_get_rank(s) == 3 && svd_defect(s, 12, 10) < 1e-12);
        crfdr_free(s);
    }
    free_problem(&p);
}

int main(int argc, char **argv) { return RUN_TESTS(argc, argv, TEST(factors_stay_orthonormal_over_ten_thousand_iterations)); }
