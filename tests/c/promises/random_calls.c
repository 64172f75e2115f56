// Seeded sequences of calls, valid and not. SEQUENCES in the environment sets how many.
#include "forms.h"

static uint64_t state;

static int below(int limit) { return (int)(random_bits(&state) % (uint64_t)limit); }

static double odd_number(void) {
    static const double numbers[] = {0, 1, 2, 3, 0.5, 0.9, 1e-3, 1e-9, 50, -1, 1e-300, 1e300, INFINITY, -INFINITY, NAN};
    return numbers[below(sizeof numbers / sizeof *numbers)];
}

static int32_t misbehave(problem *p, int is_gradient) {
    (void)is_gradient;
    if (!p->trigger) return 0;
    if (below(200) == 0) crfdr_cancel(p->solver);
    return below(100) == 0 ? 1 : -(below(300) == 0);
}

static crfdr_error random_call(crfdr_solver *s, problem *p) {
    static const char *const choices[][2] = {{"cone", "entry"},   {"cone", "column"},   {"direction", "combined"},
                                             {"loss", "huber"},   {"loss", "logistic"}, {"loss", "squared"},
                                             {"loss", "squared"}, {"cone", "ball"}};
    double numbers[81], more[81], out[81];
    int64_t rows[9], cols[9];
    for (int k = 0; k < 81; k++)
        numbers[k] = below(150) ? normal(&state) : odd_number(), more[k] = below(150) ? uniform(&state) : odd_number();
    for (int k = 0; k < 9; k++) rows[k] = below(p->m + !below(20)), cols[k] = below(p->n) - !below(40);
    const char *option = crfdr_option_name(below(23));
    int choice = below(8);
    switch (below(14)) {
    case 0: return give(s, p, below(FORMS));
    case 1: return crfdr_set_sampled_data(s, below(11) - 1, rows, cols, !below(8), numbers, below(2) ? more : NULL);
    case 2: return crfdr_set_dense_data(s, below(2) ? numbers : more, below(2) ? more : NULL);
    case 3: return crfdr_set_start(s, below(6) - 1, numbers, below(10) ? more : NULL);
    case 4:
    case 5:
        return strcmp(option, "verbose") && strcmp(option, "max_iterations") ? crfdr_set_number(s, option, odd_number())
                                                                             : CRFDR_OK;
    case 6: return crfdr_set_choice(s, "method", methods[below(2) ? 0 : below(METHODS)]);
    case 7: return crfdr_set_choice(s, choices[choice][0], choices[choice][1]);
    case 8: return crfdr_get_factors(s, below(5), out, numbers, more);
    case 9: return crfdr_get_entries(s, below(10), rows, cols, 0, out);
    case 10: return crfdr_check_gradient(s, out);
    case 11: return crfdr_measure_stationarity(s, below(5), out);
    default: return -1;
    }
}

static void any_sequence_keeps_a_valid_point_and_a_failed_call_changes_nothing(void) {
    int sequences = getenv("SEQUENCES") ? atoi(getenv("SEQUENCES")) : 300, converged = 0, refused = 0;
    // These reach rare corners: a normal direction of pure rounding, a cycle whose every retry fails,
    // and a step that underflows.
    static const int rare[3] = {14407, 33113, 44696};
    for (int index = 0; index < sequences + 3; index++) {
        int seed = index < sequences ? index : rare[index - sequences];
        state = (uint64_t)seed;
        int m = 1 + below(9), n = 1 + below(9), max_rank = 1 + below(m < n ? m : n);
        problem p = low_rank_problem(m, n, 2, 0.1 * below(2), 0.8, state);
        p.before = misbehave, p.trigger = below(2);
        crfdr_solver *s = solver_for(&p, below(FORMS), max_rank, "auto");
        set(s, "max_iterations", 40);
        for (int call = 0; call < 40; call++) {
            in_case("sequence %d, call %d", seed, call);
            double *before = point(s, m, n);
            crfdr_status status = crfdr_get_status(s);
            crfdr_error error = random_call(s, &p);
            if (error > 0) CHECK(distance(s, m, n, before) == 0 && crfdr_get_status(s) == status), refused++;
            if (error < 0) {
                error = crfdr_solve(s);
                CHECK((error != CRFDR_OK) == (crfdr_get_status(s) == CRFDR_FAILED));
                CHECK(error || isfinite(info(s, "value")));
                converged += crfdr_get_status(s) == CRFDR_CONVERGED;
            }
            CHECK_THAT(error != CRFDR_ERROR_INTERNAL && (!error || crfdr_message(s)[0]), "%s", crfdr_message(s));
            CHECK(crfdr_get_rank(s) <= max_rank);
            CHECK_NEAR(svd_defect(s, m, n), 0, 1e-12);
            free(before);
        }
        crfdr_free(s), free_problem(&p);
    }
    CHECK(converged > sequences / 2 && refused > sequences);
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(any_sequence_keeps_a_valid_point_and_a_failed_call_changes_nothing));
}
