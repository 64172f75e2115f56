// Starts of too high a rank, checkpoints and budgets.
#include <cmath>
#include <crfdr.hpp>

#include "check.h"

using Complex = std::complex<double>;
using Doubles = std::vector<double>;

static void a_start_above_max_rank_is_truncated() {
    // diag(1, 3, 2), with its largest part in the middle.
    const Doubles left = {1, 0, 0, 0, 3, 0, 0, 0, 2}, right = {1, 0, 0, 0, 1, 0, 0, 0, 1};
    crfdr::Solver wide(3, 3, 3), narrow(3, 3, 2);
    auto is_truncated = [](crfdr::Solver &solver) {
        const Doubles x = solver.entries({0, 1, 2}, {0, 1, 2}, 0);
        return solver.rank() == 2 && std::abs(x[0]) + std::abs(x[1] - 3) + std::abs(x[2] - 2) < 1e-12;
    };
    CHECK(is_truncated(narrow.set_start(left, right)));
    CHECK(is_truncated(narrow.set_start(0, nullptr, nullptr).set_start(wide.set_start(left, right).factors())));
    CHECK(throws<crfdr::Error>([&] { narrow.set_start(3, nullptr, right.data()); }));
    CHECK(throws<crfdr::Error>([&] { narrow.set_start(Doubles(9, NAN), right); }));
    CHECK(throws<crfdr::Error>([&] { narrow.set_start(Doubles(12, NAN), Doubles(12, 1)); }) && is_truncated(narrow));
    CHECK(narrow.set_start(Doubles(9), right).rank() == 0);

    // The nearest PSD matrix to diag(1, -3, 2) of rank 1 keeps the 2.
    crfdr::Solver psd(3, 3, 1, CRFDR_PSD);
    CHECK(std::abs(psd.set_start({1, 0, 0, 0, -3, 0, 0, 0, 2}, right).entries({2}, {2}, 0)[0] - 2) < 1e-12);
}

static void a_start_may_have_more_columns_than_a_side() {
    // X(0, 0) = 2 i conj(i) + 3 i = 2 + 3 i, and X(1, 1) = 1.
    const Complex i(0, 1);
    const std::vector<Complex> three = {2. * i, 0, 0, 3. * i, 0, 0, 0, 1, 0}, two = {i, 0, 1, 0, 0, 1};
    const auto tall = crfdr::ComplexSolver(3, 2, 1).set_start(three, two).entries({0, 1}, {0, 1}, 0);
    const auto flat = crfdr::ComplexSolver(2, 3, 1).set_start(two, three).entries({0, 1}, {0, 1}, 0);
    CHECK(std::abs(tall[0] - Complex(2, 3)) + std::abs(tall[1]) < 1e-12);
    CHECK(std::abs(flat[0] - Complex(2, -3)) + std::abs(flat[1]) < 1e-12);
}

template <class Scalar> static void checkpoints_and_budgets(Scalar phase) {
    const std::vector<Scalar> a = {3. * phase, 1, 4, 1, 5. * phase, 9, 2, 6, 5, 3, 5, 8. * phase};
    int calls = 0, checkpoints = 0;
    auto f = [&](const Scalar *x, const double *t) {
        double sum = std::cosh(*t - 1);
        for (std::size_t k = 0; k < a.size(); k++) sum += std::sqrt(1 + std::norm(x[k] - a[k]));
        return sum;
    };
    auto gradient = [&](const Scalar *x, const double *t, Scalar *g, double *dt) {
        *dt = std::sinh(*t - 1);
        for (std::size_t k = 0; k < a.size(); k++) g[k] = (x[k] - a[k]) / std::sqrt(1 + std::norm(x[k] - a[k]));
    };
    crfdr::BasicSolver<Scalar> solver(4, 3, 2), restored(4, 3, 2);
    solver.set_dense_objective([&](const Scalar *x, const double *t) { return calls++, f(x, t); }, gradient).set_parameters({0});
    // It takes a copy of the state, which the C call would not accept.
    solver.set_progress([&](crfdr_progress state) {
        Doubles t;
        restored.set_start(solver.progress_point(&t));
        const auto x = restored.entries({0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3}, {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2}, 0);
        CHECK(t.size() == 1 && std::abs(f(x.data(), t.data()) - state.value) < 1e-9);
        CHECK(solver.progress_point().sigma.size() <= 2);
        checkpoints++;
    });
    CHECK(solver.set("max_evaluations", 8).solve() == CRFDR_ITERATION_LIMIT && calls <= 8);
    CHECK(solver.set("max_evaluations", HUGE_VAL).solve() == CRFDR_CONVERGED && checkpoints > 3);
    CHECK(throws<crfdr::Error>([&] { solver.progress_point(); }));
}

int main() {
    a_start_above_max_rank_is_truncated();
    a_start_may_have_more_columns_than_a_side();
    checkpoints_and_budgets(1.0);
    checkpoints_and_budgets(Complex(0, 1));
    return failures > 0;
}
