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

// A sequence draws its options from all that the library lists, or else from a fixed few under which
// most solves run. With the few, a seed gives the same calls however the list grows.
static int draws_all_options;

static crfdr_error set_one_of_few(crfdr_solver *s, const char *option) {
    if (!strcmp(option, "verbose") || !strcmp(option, "max_iterations")) return CRFDR_OK;
    return crfdr_set_number(s, option, odd_number());
}

enum { MOST_OPTIONS = 100, MOST_CHOICES = 16 };

typedef struct {
    const char *name;
    char choices[MOST_CHOICES][32];
    int choice_count;
    // Bit k tells that choice k has been accepted.
    unsigned chosen;
    int has_taken_a_number;
} listed_option;

static listed_option options[MOST_OPTIONS];
static int option_count;

// The help says "One of a, b; default a." or "Must be ..., or the choice a; default 1."
static void list_options(void) {
    for (; option_count < MOST_OPTIONS && crfdr_option_name(option_count); option_count++) {
        listed_option *option = &options[option_count];
        option->name = crfdr_option_name(option_count);
        const char *help = crfdr_option_help(option_count), *list = strstr(help, "One of "),
                   *one = strstr(help, ", or the choice ");
        const char *word = list ? list + strlen("One of ") : one ? one + strlen(", or the choice ") : "";
        for (int length = 0; option->choice_count < MOST_CHOICES &&
                             sscanf(word, " %31[a-z0-9_]%n", option->choices[option->choice_count], &length) == 1;
             word += length + (word[length] == ','))
            option->choice_count++;
        CHECK(option->choice_count < MOST_CHOICES);
    }
    CHECK(option_count < MOST_OPTIONS);
}

static crfdr_error set_any_number(crfdr_solver *s) {
    listed_option *option = &options[below(option_count)];
    double number = odd_number();
    // Whether so short a time runs out depends on the machine.
    if (!strcmp(option->name, "max_seconds") && number > 0 && number < 0.5) number = 0;
    crfdr_error error = crfdr_set_number(s, option->name, number);
    option->has_taken_a_number |= !error;
    return error;
}

static crfdr_error set_any_choice(crfdr_solver *s) {
    listed_option *option = &options[below(option_count)];
    if (!below(20)) return crfdr_set_choice(s, option->name, "ball");
    while (!option->choice_count) option = &options[below(option_count)];
    int choice = below(option->choice_count);
    crfdr_error error = crfdr_set_choice(s, option->name, option->choices[choice]);
    option->chosen |= (unsigned)!error << choice;
    return error;
}

// Whether a sequence also draws constraints and linear objectives.
static int draws_constraints;

static crfdr_error constraint_call(crfdr_solver *s, const int64_t *rows, const int64_t *cols, const double *numbers) {
    enum { MOST_CONSTRAINTS = 3 };
    int constraints = below(MOST_CONSTRAINTS + 1);
    int64_t which[9];
    double lower[MOST_CONSTRAINTS], upper[MOST_CONSTRAINTS];
    for (int k = 0; k < 9; k++) which[k] = below(60) ? k % (constraints + !constraints) : constraints;
    for (int c = 0; c < MOST_CONSTRAINTS; c++) {
        lower[c] = below(10) ? normal(&state) : odd_number();
        upper[c] = below(2) ? lower[c] : below(10) ? INFINITY : odd_number();
    }
    switch (below(6)) {
    case 0: return crfdr_set_linear_objective(s, below(11) - 1, rows, cols, !below(8), numbers);
    case 1: return crfdr_set_number(s, "unit_diagonal", below(4));
    case 2: return crfdr_set_number(s, "trace", odd_number());
    case 3: return crfdr_get_multipliers(s, lower);
    default:
        return crfdr_set_constraints(s, constraints, constraints ? below(11) - 1 : 0, which, rows, cols, !below(8),
                                     numbers, lower, upper);
    }
}

static crfdr_error random_call(crfdr_solver *s, problem *p) {
    static const char *const choices[][2] = {{"cone", "entry"},   {"cone", "column"},   {"direction", "combined"},
                                             {"loss", "huber"},   {"loss", "logistic"}, {"loss", "squared"},
                                             {"loss", "squared"}, {"cone", "ball"}};
    double numbers[162], more[162], out[162];
    int64_t rows[9], cols[9];
    for (int k = 0; k < 81 * parts_of(p->structure); k++)
        numbers[k] = below(150) ? normal(&state) : odd_number(), more[k] = below(150) ? uniform(&state) : odd_number();
    for (int k = 0; k < 9; k++) rows[k] = below(p->m + !below(20)), cols[k] = below(p->n) - !below(40);
    if (draws_constraints && !below(4)) return constraint_call(s, rows, cols, numbers);
    const char *option = crfdr_option_name(below(23));
    int choice = below(8);
    switch (below(14)) {
    case 0: return give(s, p, below(FORMS));
    case 1: return crfdr_set_sampled_data(s, below(11) - 1, rows, cols, !below(8), numbers, below(2) ? more : NULL);
    case 2: return crfdr_set_dense_data(s, below(2) ? numbers : more, below(2) ? more : NULL);
    case 3: return crfdr_set_start(s, below(6) - 1, numbers, below(10) ? more : NULL);
    case 4:
    case 5: return draws_all_options ? set_any_number(s) : set_one_of_few(s, option);
    case 6:
        return draws_all_options ? set_any_number(s)
                                 : crfdr_set_choice(s, "method", methods[below(2) ? 0 : below(METHODS)]);
    case 7: return draws_all_options ? set_any_choice(s) : crfdr_set_choice(s, choices[choice][0], choices[choice][1]);
    case 8: return crfdr_get_factors(s, below(5), out, numbers, more);
    case 9: return crfdr_get_entries(s, below(10), rows, cols, 0, out);
    case 10: return crfdr_check_gradient(s, out);
    case 11: return crfdr_measure_stationarity(s, below(5), out);
    default: return -1;
    }
}

// A sequence may lift max_iterations and set verbose.
static int32_t stop_when_long(const crfdr_progress *progress, void *user) {
    (void)user;
    return progress->iteration >= 200;
}

static void check_line(const char *line, void *user) {
    (void)user;
    CHECK(!strchr(line, '\n'));
}

static crfdr_solver *fresh_solver(problem *p, int max_rank) {
    crfdr_solver *s = solver_for(p, below(FORMS), max_rank, "auto");
    set(s, "max_iterations", 40);
    if (draws_all_options) {
        CHECK_OK(s, crfdr_set_progress(s, stop_when_long, NULL));
        CHECK_OK(s, crfdr_set_log(s, check_line, NULL));
    }
    return s;
}

typedef struct {
    int converged, refused;
} tally;

static void run_sequence(int seed, crfdr_structure structure, tally *seen) {
    state = (uint64_t)seed;
    int m = 1 + below(9), n = is_psd(structure) ? m : 1 + below(9), max_rank = 1 + below(m < n ? m : n);
    problem p = structured_problem(structure, m, n, 2, 0.1 * below(2), 0.8, state);
    p.before = misbehave, p.trigger = below(2);
    crfdr_solver *s = fresh_solver(&p, max_rank);
    for (int call = 0; call < 40; call++) {
        in_case("%s, sequence %d, call %d", structure_names[structure], seed, call);
        double *before = point_for(s, &p);
        crfdr_status status = crfdr_get_status(s);
        crfdr_error error = random_call(s, &p);
        if (error > 0) CHECK(distance_for(s, &p, before) == 0 && crfdr_get_status(s) == status), seen->refused++;
        if (error < 0) {
            error = crfdr_solve(s);
            CHECK((error != CRFDR_OK) == (crfdr_get_status(s) == CRFDR_FAILED));
            CHECK(error || isfinite(info(s, "value")));
            seen->converged += crfdr_get_status(s) == CRFDR_CONVERGED;
        }
        CHECK_THAT(error != CRFDR_ERROR_INTERNAL && (!error || crfdr_message(s)[0]), "%s", crfdr_message(s));
        CHECK(crfdr_get_rank(s) <= max_rank);
        CHECK_NEAR(svd_defect_for(s, &p), 0, 1e-12);
        free(before);
        // Options that contradict each other would have every later solve refused.
        if (draws_all_options && error == CRFDR_ERROR_INVALID_SETUP) crfdr_free(s), s = fresh_solver(&p, max_rank);
    }
    crfdr_free(s), free_problem(&p);
}

static int sequence_count(void) { return getenv("SEQUENCES") ? atoi(getenv("SEQUENCES")) : 300; }

static void any_sequence_keeps_a_valid_point_and_a_failed_call_changes_nothing(void) {
    // These reach rare corners: a normal direction of pure rounding, a cycle whose every retry fails,
    // and a step that underflows.
    static const int rare[3] = {14407, 33113, 44696};
    int sequences = sequence_count();
    tally seen = {0, 0};
    draws_all_options = 0;
    for (int seed = 0; seed < sequences; seed++) run_sequence(seed, CRFDR_GENERAL, &seen);
    for (int k = 0; k < 3; k++) run_sequence(rare[k], CRFDR_GENERAL, &seen);
    CHECK(seen.converged > sequences / 2 && seen.refused > sequences);
}

static void the_same_holds_under_every_option_and_structure(void) {
    int sequences = sequence_count();
    draws_all_options = 1;
    list_options();
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) {
        tally seen = {0, 0};
        for (int seed = 0; seed < sequences; seed++) run_sequence(seed, structure, &seen);
        CHECK(seen.converged > sequences / 2 && seen.refused > sequences);
    }
    for (const listed_option *option = options; option < options + option_count; option++) {
        in_case("option %s", option->name);
        CHECK(option->chosen == (1u << option->choice_count) - 1);
        CHECK(option->chosen || option->has_taken_a_number);
    }
}

static void the_same_holds_under_constraints(void) {
    int sequences = sequence_count() / 3;
    draws_all_options = draws_constraints = 1;
    list_options();
    for (crfdr_structure structure = 0; structure < STRUCTURES; structure++) {
        tally seen = {0, 0};
        for (int seed = 0; seed < sequences; seed++) run_sequence(seed, structure, &seen);
        CHECK(seen.converged > sequences / 2 && seen.refused > sequences);
    }
    draws_constraints = 0;
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(any_sequence_keeps_a_valid_point_and_a_failed_call_changes_nothing),
                     TEST(the_same_holds_under_every_option_and_structure), TEST(the_same_holds_under_constraints));
}
