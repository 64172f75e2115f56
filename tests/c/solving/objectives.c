// Each form, loss and penalty reaches the answer that mathematics gives.
#include "dense.h"
#include "forms.h"

static void all_five_forms_reach_the_same_point(void) {
    problem p = low_rank_problem(40, 30, 3, 0.1, 0.6, 1);
    uint64_t state = 2;
    for (int k = 0; k < 40 * 30; k++) p.w[k] *= 0.5 + uniform(&state);
    for (int penalty = 0; penalty < 3; penalty++) {
        double *first = NULL;
        for (int form = 0; form < FORMS; form++) {
            crfdr_solver *s = solver_for(&p, form, 3, "auto");
            set(s, "ridge", penalty == 1 ? 0.2 : 0), set(s, "nuclear", penalty == 2), set(s, "tolerance", 1e-10),
                solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            if (!first) first = point(s, 40, 30);
            CHECK(distance(s, 40, 30, first) < 1e-8 && p.strays == 0);
            crfdr_free(s);
        }
        free(first);
    }
    free_problem(&p);
}

// With every entry seen, the minimiser has the singular values max(sigma - nuclear, 0) / (1 + ridge).
static void a_whole_matrix_gives_its_shrunk_truncated_svd(void) {
    problem p = low_rank_problem(12, 9, 4, 0.3, 1, 3);
    matrix a = from_array(12, 9, p.a);
    svd d = decompose(a);
    const struct {
        int max_rank;
        double ridge, nuclear;
    } cases[] = {{3, 0, 0}, {3, 0.5, 0},           {2, 0, 1}, {7, 0, (d.sigma[2] + d.sigma[3]) / 2},
                 {7, 2, 2}, {4, 0, 2 * d.sigma[0]}};
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++)
        for (int form = 0; form < FORMS; form++)
            for (int method = 0; method < (cases[k].nuclear ? 1 : METHODS); method++) {
                double ridge = cases[k].ridge, nuclear = cases[k].nuclear;
                matrix x = plus(zeros(12, 9), 1 / (1 + ridge), shrink(a, cases[k].max_rank, nuclear));
                svd of_x = decompose(x);
                double value = evaluate(&p, x.e, NULL) + ridge * squares(x) / 2;
                for (int j = 0; j < of_x.rank; j++) value += nuclear * of_x.sigma[j];
                crfdr_solver *s = solver_for(&p, form, cases[k].max_rank, methods[method]);
                set(s, "ridge", ridge), set(s, "nuclear", nuclear), set(s, "tolerance", 1e-7), solve(s);
                CHECK_STATUS(s, CRFDR_CONVERGED);
                CHECK(distance(s, 12, 9, x.e) < 1e-5 && crfdr_get_rank(s) == of_x.rank);
                CHECK_NEAR(info(s, "value"), value, 1e-9 * value);
                crfdr_free(s);
            }
    free_problem(&p);
}

static double logistic(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int k = 0; k < p->m * p->n; k++) {
        sum += p->w[k] * (log1p(exp(x[k])) - p->a[k] * x[k]);
        if (g) g[k] = p->w[k] * (1 / (1 + exp(-x[k])) - p->a[k]);
    }
    return sum;
}

static double huber(const problem *p, const double *x, double *g) {
    double sum = 0;
    for (int k = 0; k < p->m * p->n; k++) {
        double e = x[k] - p->a[k];
        sum += p->w[k] * (fabs(e) <= 0.3 ? e * e / 2 : 0.3 * (fabs(e) - 0.15));
        if (g) g[k] = p->w[k] * (fabs(e) <= 0.3 ? e : copysign(0.3, e));
    }
    return sum;
}

static void built_in_losses_match_their_callbacks(void) {
    for (int is_logistic = 0; is_logistic < 2; is_logistic++) {
        problem p = low_rank_problem(40, 35, 2, 0.4, 0.7, 4);
        for (int k = 0; k < 40 * 35; k++) p.w[k] *= 1 + k % 3, p.a[k] = is_logistic ? p.a[k] > 0 : p.a[k];
        p.function = is_logistic ? logistic : huber;
        crfdr_solver *own = solver_for(&p, SAMPLED_CALLBACK, 2, "auto");
        set(own, "ridge", 0.05), set(own, "tolerance", 1e-9), solve(own);
        double *x = point(own, 40, 35);
        for (int form = DENSE_DATA; form < FORMS; form++) {
            crfdr_solver *s = solver_for(&p, form, 2, "auto");
            choose(s, "loss", is_logistic ? "logistic" : "huber"), set(s, "huber_threshold", 0.3);
            set(s, "ridge", 0.05), set(s, "tolerance", 1e-9), solve(s);
            CHECK_STATUS(s, CRFDR_CONVERGED);
            CHECK(distance(s, 40, 35, x) < 1e-6);
            CHECK_NEAR(info(s, "value"), info(own, "value"), 1e-9);
            crfdr_free(s);
        }
        crfdr_free(own), free(x), free_problem(&p);
    }
}

typedef struct {
    int calls, lines, is_ordered;
    crfdr_progress last;
} history;

static int32_t record(const crfdr_progress *now, void *user) {
    history *h = user;
    h->is_ordered &= now->iteration == ++h->calls && now->value <= h->last.value && now->seconds >= h->last.seconds;
    h->last = *now;
    return 0;
}

static void count_row(const char *line, void *user) {
    int iteration, rank;
    double value;
    ((history *)user)->lines += sscanf(line, "%d %d %lf", &iteration, &rank, &value) == 3;
}

static void progress_and_the_log_report_every_iteration(void) {
    problem p = low_rank_problem(30, 20, 3, 0.1, 0.7, 5);
    for (int method = 0; method < METHODS; method++) {
        history h = {0, 0, 1, {.value = INFINITY}};
        crfdr_solver *s = solver_for(&p, SAMPLED_DATA, 3, methods[method]);
        CHECK_OK(s, crfdr_set_progress(s, record, &h));
        CHECK_OK(s, crfdr_set_log(s, count_row, &h));
        set(s, "verbose", 2), solve(s);
        CHECK(h.is_ordered && h.calls == info(s, "iterations") && h.lines == h.calls && h.last.rank == 3);
        CHECK_NEAR(h.last.value, true_value(s, &p), 1e-10);
        crfdr_free(s);
    }
    free_problem(&p);
}

static void a_target_ends_the_solve_early(void) {
    problem p = low_rank_problem(30, 20, 3, 0, 0.7, 6);
    for (int method = 0; method < METHODS; method++) {
        crfdr_solver *s = solver_for(&p, DENSE_DATA, 3, methods[method]);
        set(s, "target_value", 1), solve(s);
        CHECK_STATUS(s, CRFDR_TARGET_REACHED);
        CHECK(true_value(s, &p) <= 1 && true_value(s, &p) > 1e-3);
        crfdr_free(s);
    }
    free_problem(&p);
}

// Large enough for several threads, blocks and panels, at ranks on both sides of each kernel's limit.
static void threads_repeat_their_bits_and_agree_with_one_thread(void) {
    static const int ranks[] = {1, 2, 3, 7, 10, 17, 30, 70};
    for (size_t k = 0; k < sizeof ranks / sizeof *ranks; k++) {
        problem p = low_rank_problem(500, 420, ranks[k], 0, 0.6, k);
        for (int form = 0; form < FORMS; form++) {
            if (form == FACTORED_CALLBACK || form == LIFTED_CALLBACK) continue;
            double *first = NULL;
            for (int run = 0; run < 3; run++) {
                crfdr_solver *s = solver_for(&p, form, ranks[k], "auto");
                set(s, "threads", run < 2 ? 3 : 1), set(s, "tolerance", 1e-9), solve(s);
                if (!first) first = point(s, 500, 420);
                CHECK(distance(s, 500, 420, p.a) < 1e-7 && (run == 2 || distance(s, 500, 420, first) == 0));
                crfdr_free(s);
            }
            free(first);
        }
        free_problem(&p);
    }
}

int main(int argc, char **argv) {
    return RUN_TESTS(argc, argv, TEST(all_five_forms_reach_the_same_point),
                     TEST(a_whole_matrix_gives_its_shrunk_truncated_svd), TEST(built_in_losses_match_their_callbacks),
                     TEST(progress_and_the_log_report_every_iteration), TEST(a_target_ends_the_solve_early),
                     TEST(threads_repeat_their_bits_and_agree_with_one_thread));
}
