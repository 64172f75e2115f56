// Usage: wrapper FERTILITY.mtx OBJECTIVE_FROM_C
#include <crfdr.hpp>

#include <array>
#include <cmath>
#include <cstring>
#include <type_traits>

#include "../../c_examples/matrix_market.h"
#include "check.h"

static_assert(!std::is_copy_constructible_v<crfdr::Solver> && std::is_nothrow_move_constructible_v<crfdr::Solver>);

static double trap(const double *x) {
    return (std::pow(x[0] - 1, 2) + x[3] * x[3] + (x[1] * x[1] + x[4] * x[4]) / 4) / 2 + std::pow(x[8], 4) / 4 -
           std::pow(x[8] + 1, 2) / 2;
}

static void trap_gradient(const double *x, double *g) {
    g[0] = x[0] - 1, g[1] = x[1] / 4, g[3] = x[3], g[4] = x[4] / 4, g[8] = std::pow(x[8], 3) - x[8] - 1;
    g[2] = g[5] = g[6] = g[7] = 0;
}

static std::array<double, 9> expand(int64_t k, const double *left, const double *right) {
    std::array<double, 9> x{};
    for (int64_t l = 0; l < 9 * k; l++) x[l % 9] += left[l % 3 + l / 9 * 3] * right[l % 9 / 3 + l / 9 * 3];
    return x;
}

// `hook` runs first in every callback.
template <class Hook> static crfdr::Solver trap_solver(int form, Hook hook) {
    const double left[] = {2, 0, 0, 0, 1, 0}, right[] = {1, 0, 0, 0, 1, 0};
    const int64_t rows[] = {1, 2, 3, 1, 2, 3, 1, 2, 3}, cols[] = {1, 1, 1, 2, 2, 2, 3, 3, 3};
    auto f = [hook, move_only = std::make_unique<int>()](const double *x) { return hook(), trap(x); };
    auto gradient = [hook](const double *x, double *g) { hook(), trap_gradient(x, g); };
    crfdr::Solver solver(3, 3, 2);
    if (form == 0) solver.set_dense_objective(std::move(f), gradient);
    else if (form == 1) solver.set_sampled_objective(9, rows, cols, 1, std::move(f), gradient);
    else if (form == 3)
        solver.set_lifted_objective([hook](int64_t k, const double *l, const double *r, double *dl, double *dr) {
            double g[9];
            hook(), trap_gradient(expand(k, l, r).data(), g);
            for (int64_t at = 0; dl && at < 3 * k; at++) {
                dl[at] = dr[at] = 0;
                for (int j = 0; j < 3; j++)
                    dl[at] += g[at % 3 + j * 3] * r[j + at / 3 * 3], dr[at] += g[j + at % 3 * 3] * l[j + at / 3 * 3];
            }
            return trap(expand(k, l, r).data());
        });
    else
        solver.set_factored_objective(
            [hook](int64_t k, const double *l, const double *r) { return hook(), trap(expand(k, l, r).data()); },
            [gradient](int64_t k, const double *l, const double *r, bool transpose, int64_t p, const double *block,
                       double *out) {
                double g[9];
                gradient(expand(k, l, r).data(), g);
                for (int64_t at = 0; at < 3 * p; at++) {
                    out[at] = 0;
                    for (int j = 0; j < 3; j++)
                        out[at] += g[transpose ? j + at % 3 * 3 : at % 3 + j * 3] * block[j + at / 3 * 3];
                }
            });
    solver.set_start(2, left, right).set("verbose", 2).set_log([hook](const char *) { hook(); });
    solver.set_progress([hook](const crfdr_progress &) { return hook(), false; });
    return solver;
}

static bool has_escaped(crfdr::Solver &solver) {
    return solver.solve() == CRFDR_CONVERGED && std::abs(solver.info("value") + 1.9322578845) < 1e-9;
}

static void an_exception_in_any_call_comes_back_and_the_solve_can_go_on() {
    struct Mine {};
    for (int form = 0; form < 4; form++) {
        int calls = 0, fatal = 0;
        auto hook = [&] {
            if (++calls == fatal) throw Mine{};
        };
        auto clean = trap_solver(form, hook);
        CHECK(has_escaped(clean));
        for (int total = calls; ++fatal <= total;) {
            auto solver = trap_solver(form, hook);
            calls = 0;
            CHECK(throws<Mine>([&] { solver.solve(); }) && calls == fatal);
            CHECK(has_escaped(solver));
        }
    }
}

static void moves_keep_the_callbacks_and_errors_keep_the_solver() {
    auto first = trap_solver(0, [] {});
    crfdr::Solver second(1, 1, 1);
    second = std::move(first);
    CHECK(throws<crfdr::Error>([&] { first.solve(); }) && throws<crfdr::Error>([] { crfdr::Solver(3, 3, 4); }));
    const int64_t outside = 7, corner = 2;
    CHECK(throws<crfdr::Error>([&] { second.set_sampled_objective(1, &outside, &outside, 0, trap, trap_gradient); }));
    try {
        second.set("metod", "auto");
        CHECK(false);
    } catch (const crfdr::Error &error) {
        CHECK(error.code() == CRFDR_ERROR_UNKNOWN_NAME && std::strstr(error.what(), "\"method\""));
    }
    CHECK(second.set("threads", 0).check_gradient() < 1e-6 && has_escaped(second) &&
          second.measure_stationarity() < 1e-5);
    CHECK(std::abs(second.entries(1, &corner, &corner, 0)[0] - 1.3247179572) < 1e-5);
    CHECK(second.warning().empty());
    CHECK(second.factors().u.size() == 6 && std::abs(second.factors().sigma[1] - 1) < 1e-5);
}

static void the_fertility_table_gives_what_c_gives(const char *path, double expected) {
    mm_matrix a;
    CHECK(mm_read(path, &a) == 0);
    crfdr::Solver solver(a.m, a.n, 8);
    solver.set_sampled_data(a.count, a.rows, a.cols, 0, a.values).set("nuclear", 0.3).solve();
    CHECK(std::abs(solver.info("value") - expected) < 1e-6);
    CHECK(solver.warning().find("No sample lies in 9 rows and 2 columns") != std::string::npos);
    mm_free(&a);
}

static void a_restored_model_completes_a_new_row() {
    const double table[] = {1, 2, 3, 110, 120, 130}, known = 5;
    const int64_t first = 0, second = 1;
    crfdr::Solver solver(3, 2, 1), copy(3, 2, 1);
    solver.set_dense_data(table).set("offsets", "columns").set("scale", "columns").solve();
    crfdr::Factors x = solver.factors();
    crfdr::Offsets offsets = solver.offsets();
    CHECK(std::abs(offsets.columns[1] - 120) < 1e-9 && std::abs(offsets.scales[1] - 10 * offsets.scales[0]) < 1e-9);
    for (double &entry : x.u) entry *= x.sigma[0];
    copy.set_start(1, x.u.data(), x.v.data()).set_offsets(nullptr, offsets.columns.data(), offsets.scales.data());
    crfdr::Solver fresh = copy.fold_in(1, 1, &first, &first, 0, &known);
    CHECK(std::abs(fresh.entries(1, &first, &second, 0)[0] - 150) < 1e-4 && fresh.factors().u.size() == 1);
    CHECK(throws<crfdr::Error>([&] { copy.fold_in(1, 1, &second, &first, 0, &known); }));
}

static void a_balance_is_restored_with_its_counts() {
    const std::vector<int64_t> rows = {0, 0, 1, 2}, cols = {0, 1, 0, 0}, zero = {0}, one = {1};
    crfdr::Solver solver(3, 2, 1), copy(3, 2, 1);
    for (crfdr::Solver *each : {&solver, &copy}) each->set("nuclear", 0.5).set("nuclear_balance", 1).set("tolerance", 1e-9);
    solver.set_sampled_data(rows, cols, 0, std::vector<double>{1, 2, 3, 4}).solve();
    CHECK((solver.counts().rows == std::vector<int64_t>{2, 1, 1} && solver.counts().columns == std::vector<int64_t>{3, 1}));
    auto second_row = [&] { return copy.fold_in(1, zero, zero, 0, std::vector<double>{3}).entries(zero, one, 0)[0]; };
    copy.set_start(solver.factors());
    CHECK(throws<crfdr::Error>(second_row));
    copy.set_counts(solver.counts());
    CHECK(std::abs(second_row() - solver.entries(one, one, 0)[0]) < 1e-6);
}

// The eigenvalues of [1 2i; -2i 1] are 3 and -1, and its singular values 3 and 1.
static void complex_matrices_take_std_complex() {
    using Complex = std::complex<double>;
    const std::vector<Complex> a{1, {0, -2}, {0, 2}, 1};
    const int64_t row = 0, column = 1;
    crfdr::ComplexSolver any(2, 2, 2), psd(2, 2, 2, CRFDR_HERMITIAN_PSD);
    any.set_dense_data(a).solve();
    CHECK(any.rank() == 2 && std::abs(any.entries(1, &row, &column, 0)[0] - Complex(0, 2)) < 1e-9);
    psd.set_dense_objective(
        [&](const Complex *x) {
            double sum = 0;
            for (std::size_t k = 0; k < 4; k++) sum += std::norm(x[k] - a[k]) / 2;
            return sum;
        },
        [&](const Complex *x, Complex *g) {
            for (std::size_t k = 0; k < 4; k++) g[k] = x[k] - a[k];
        });
    psd.solve();
    const crfdr::ComplexFactors x = psd.factors();
    CHECK(x.sigma.size() == 1 && x.u == x.v && std::abs(x.sigma[0] - 3) < 1e-6);
    CHECK(std::abs(any.set_start(x).entries(1, &row, &column, 0)[0] - Complex(0, 1.5)) < 1e-6);
    CHECK(throws<crfdr::Error>([] { crfdr::Solver(2, 2, 1, CRFDR_COMPLEX); }));
    CHECK(throws<crfdr::Error>([] { crfdr::ComplexSolver(2, 2, 1, CRFDR_PSD); }));
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    an_exception_in_any_call_comes_back_and_the_solve_can_go_on();
    moves_keep_the_callbacks_and_errors_keep_the_solver();
    a_restored_model_completes_a_new_row();
    a_balance_is_restored_with_its_counts();
    complex_matrices_take_std_complex();
    the_fertility_table_gives_what_c_gives(argv[1], std::atof(argv[2]));
    return failures > 0;
}
