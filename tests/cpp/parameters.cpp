// Further parameters under each form of callback.
#include <array>
#include <cmath>
#include <crfdr.hpp>
#include <functional>

#include "check.h"

namespace {

constexpr int64_t m = 4, n = 3;

// f is |X + t - A|^2 / 2 + |X|^2 / 2, with an intercept t for each column. A is a matrix of rank 1 plus the means. The
// columns of that matrix add up to 0 and its last is 0, so X is half of it and t is the means, but for the last one's bound.
template <class Scalar> struct Intercepts {
    using Matrix = std::array<Scalar, m * n>;
    Scalar phase;

    Scalar centred(int64_t at) const { return phase * std::array{3., -3., 1., -1.}[at % m] * std::array{2., 1., 0.}[at / m]; }
    Scalar residual(const Scalar *x, const double *t, int64_t at) const {
        return x[at] + t[at / m] - centred(at) - std::array{1., -2., 0.5}[at / m];
    }
    double value(const Scalar *x, const double *t) const {
        double sum = 0;
        for (int64_t at = 0; at < m * n; at++) sum += std::norm(residual(x, t, at)) + std::norm(x[at]);
        return sum / 2;
    }
    void gradient(const Scalar *x, const double *t, Scalar *g, double *dt) const {
        std::fill_n(dt, n, 0);
        for (int64_t at = 0; at < m * n; at++) {
            g[at] = residual(x, t, at) + x[at];
            dt[at / m] += std::real(residual(x, t, at));
        }
    }

    static Scalar conjugate(Scalar z) { return 2 * std::real(z) - z; }
    static Matrix whole(int64_t k, const Scalar *left, const Scalar *right) {
        Matrix x{};
        for (int64_t at = 0; at < m * n; at++)
            for (int64_t l = 0; l < k; l++) x[at] += left[at % m + m * l] * conjugate(right[at / m + n * l]);
        return x;
    }
    static void multiply(const Matrix &g, bool transpose, int64_t p, const Scalar *block, Scalar *out) {
        std::fill_n(out, (transpose ? n : m) * p, Scalar{});
        for (int64_t at = 0; at < m * n; at++)
            for (int64_t l = 0; l < p; l++) {
                if (transpose) out[at / m + n * l] += conjugate(g[at]) * block[at % m + m * l];
                else out[at % m + m * l] += g[at] * block[at / m + n * l];
            }
    }
};

const std::vector<int64_t> rows = {0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3}, cols = {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2};

template <class Scalar> void check_answer(crfdr::BasicSolver<Scalar> &solver, Intercepts<Scalar> model) {
    solver.set_start(0, nullptr, nullptr).set_parameters({0, 0, 0}, {}, {HUGE_VAL, HUGE_VAL, 0.25});
    CHECK(solver.check_gradient() < 1e-6);
    CHECK(solver.solve() == CRFDR_CONVERGED);
    const std::vector<double> t = solver.parameters();
    CHECK(t.size() == 3 && std::abs(t[0] - 1) < 1e-4 && std::abs(t[1] + 2) < 1e-4 && t[2] == 0.25);
    const std::vector<Scalar> x = solver.entries(rows, cols, 0);
    for (int64_t at = 0; at < m * n; at++) CHECK(std::abs(x[at] - model.centred(at) / 2.0) < 1e-4);
}

template <class Scalar> void every_form_finds_the_closed_form(Scalar phase) {
    const Intercepts<Scalar> model{phase};
    using Matrix = typename Intercepts<Scalar>::Matrix;
    auto f = [=](const Scalar *x, const double *t) { return model.value(x, t); };
    auto gradient = [=](auto x, auto t, auto g, auto dt) { model.gradient(x, t, g, dt); };
    crfdr::BasicSolver<Scalar> solver(m, n, 1);
    solver.set_factored_objective(
        [=](int64_t k, const Scalar *left, const Scalar *right, const double *t) { return f(model.whole(k, left, right).data(), t); },
        [=](int64_t k, const Scalar *left, const Scalar *right, const double *t, bool transpose, int64_t p, const Scalar *block,
            Scalar *out) {
            Matrix g;
            double dt[n];
            model.gradient(model.whole(k, left, right).data(), t, g.data(), dt);
            model.multiply(g, transpose, p, block, out);
        },
        [=](int64_t k, const Scalar *left, const Scalar *right, const double *t, double *dt) {
            Matrix g;
            model.gradient(model.whole(k, left, right).data(), t, g.data(), dt);
        });
    check_answer(solver, model);
    check_answer(solver.set_dense_objective(f, gradient), model);
    check_answer(solver.set_sampled_objective(rows, cols, 0, f, gradient), model);
    solver.set_lifted_objective(
        [=](int64_t k, const Scalar *left, const Scalar *right, const double *t, Scalar *to_left, Scalar *to_right, double *dt) {
            const Matrix x = model.whole(k, left, right);
            CHECK(!dt == !to_left);
            if (dt) {
                Matrix g;
                model.gradient(x.data(), t, g.data(), dt);
                model.multiply(g, false, k, right, to_left);
                model.multiply(g, true, k, left, to_right);
            }
            return f(x.data(), t);
        });
    crfdr::BasicSolver<Scalar> moved = std::move(solver);
    check_answer(moved, model);
}

template <class Work> bool says(const char *words, Work work) {
    try {
        work();
    } catch (const crfdr::Error &error) {
        return std::string(error.what()).find(words) != std::string::npos;
    }
    return false;
}

const Intercepts<double> model{1};

double value(const double *x, const double *t) { return model.value(x, t); }
void slopes(const double *x, const double *t, double *g, double *dt) { model.gradient(x, t, g, dt); }

void mistakes_are_named_and_change_nothing() {
    crfdr::Solver solver(m, n, 1);
    solver.set_dense_objective(value, slopes);
    CHECK(says("set_parameters has not been called", [&] { solver.solve(); }));
    solver.set_parameters({1, 2, 3});
    CHECK(says("lower has 1 entries, but must have 2", [&] { solver.set_parameters({0, 0}, {0}); }));
    CHECK(says("start[1] is 2", [&] { solver.set_parameters({0, 2}, {}, {1, 1}); }));
    CHECK(solver.parameters() == (std::vector<double>{1, 2, 3}));

    solver.set_dense_objective(value, [](const double *x, const double *t, double *g, double *dt) {
        double all[n];
        slopes(x, t, g, all);
        std::copy_n(all, 2, dt);
    });
    CHECK(says("entry 2", [&] { solver.solve(); }));
    solver.set_dense_objective(value, [](const double *, const double *, double *, double *) { throw 7; });
    CHECK(throws<int>([&] { solver.solve(); }));
}

// The result of std::bind could be called with t too, and would ignore it.
void a_function_without_parameters_is_called_without_them() {
    using namespace std::placeholders;
    const double means[] = {1, -2, 0.5};
    double unused[n];
    crfdr::Solver solver(m, n, 1);
    solver.set_dense_objective(std::bind(value, _1, +means), std::bind(slopes, _1, +means, _2, +unused)).set_parameters({0});
    CHECK(says("f does not take them", [&] { solver.solve(); }));
    CHECK(solver.set_parameters({}).solve() == CRFDR_CONVERGED && solver.parameters().empty());
    CHECK(std::abs(solver.entries({0}, {0}, 0)[0] - 3) < 1e-4);
}

void the_gradient_check_names_the_wrong_parameter() {
    crfdr::Solver solver(m, n, 1);
    solver.set_parameters({0, 0, 0}).set_dense_objective(value, [](const double *x, const double *t, double *g, double *dt) {
        slopes(x, t, g, dt);
        dt[1] *= 2;
    });
    CHECK(solver.check_gradient() > 0.01 && solver.message().find("in entry 1:") != std::string::npos);
}

} // namespace

int main() {
    every_form_finds_the_closed_form(1.0);
    every_form_finds_the_closed_form(std::complex<double>(0, 1));
    mistakes_are_named_and_change_nothing();
    a_function_without_parameters_is_called_without_them();
    the_gradient_check_names_the_wrong_parameter();
    return failures > 0;
}
