// Linear objectives and constraints.
#include <crfdr.hpp>

#include <cmath>

#include "check.h"

using Doubles = std::vector<double>;
using Complex = std::complex<double>;

static const double infinity = HUGE_VAL;
static const Doubles target = {1, 3, 0, 1, 2, 1};

static bool is_near(Complex found, Complex expected) { return std::abs(found - expected) < 1e-4; }

template <class Work> static bool refuses(const std::string &words, Work work) {
    try {
        work();
    } catch (const crfdr::Error &error) {
        return error.code() == CRFDR_ERROR_INVALID_ARGUMENT && std::string(error.what()).find(words) != std::string::npos;
    }
    return false;
}

// Bounds X(0, 0) + 2 X(0, 1) - X(1, 1) + 3 X(1, 2). That is 3 at the target, and the coefficients' squares add up to 15.
static crfdr::Solver &bound(crfdr::Solver &solver, double lower, double upper) {
    return solver.set_constraints({0, 0, 0, 0}, {0, 0, 1, 1}, {0, 1, 1, 2}, 0, {1, 2, -1, 3}, {lower}, {upper});
}

static void a_trace_gives_the_least_eigenvalue() {
    crfdr::Solver real(2, 2, 2, CRFDR_PSD);
    real.set_linear_objective({1, 2, 1, 2}, {1, 1, 2, 2}, 1, {1, 2, 2, 1}).set("trace", 1);
    CHECK(real.solve() == CRFDR_CONVERGED && is_near(real.info("value"), -1) && is_near(real.info("lower_bound"), -1));
    CHECK(real.multipliers().empty());

    // The eigenvector of -1 is (1, i).
    crfdr::ComplexSolver hermitian(2, 2, 2, CRFDR_HERMITIAN_PSD);
    hermitian.set_linear_objective({0, 1, 0, 1}, {0, 0, 1, 1}, 0, {{1, 0}, {0, -2}, {0, 2}, {1, 0}}).set("trace", 2);
    CHECK(hermitian.solve() == CRFDR_CONVERGED && is_near(hermitian.entries({1}, {0}, 0)[0], {0, 1}));
}

static void a_projection_has_its_closed_form() {
    struct Case {
        double lower, upper, multiplier;
    };
    for (const Case &known : {Case{0, 0, 0.2}, Case{-infinity, 0, 0.2}, Case{6, infinity, -0.2}, Case{0, 6, 0}}) {
        crfdr::Solver solver(2, 3, 2);
        CHECK(std::isnan(bound(solver, known.lower, known.upper).multipliers().at(0)));
        CHECK(solver.set_dense_data(target).solve() == CRFDR_CONVERGED && solver.info("violation") < 1e-5);
        const crfdr::Solver moved = std::move(solver);
        CHECK(moved.multipliers().size() == 1 && is_near(moved.multipliers()[0], known.multiplier));
        CHECK(is_near(moved.entries({1}, {2}, 0)[0], 1 - 3 * known.multiplier));
    }
}

static void a_complex_constraint_bounds_the_real_inner_product() {
    crfdr::ComplexSolver solver(1, 1, 1);
    const std::vector<Complex> value = {{1, 2}}, coefficient = {{0, 1}};
    solver.set_dense_data(value).set_constraints({1}, {1}, {1}, 1, coefficient, {0.0}, {0.0}).solve();
    CHECK(is_near(solver.entries({0}, {0}, 0)[0], 1) && is_near(solver.multipliers().at(0), 2));
}

static void a_refusal_keeps_the_constraints_and_none_remove_them() {
    crfdr::Solver solver(2, 3, 2);
    bound(solver, 0, 0).set_dense_data(target);
    CHECK(refuses("upper has 1 entries, but must have 2", [&] { solver.set_constraints({0}, {0}, {0}, 0, {1}, {0, 0}, {1}); }));
    CHECK(refuses("coefficients has 2 entries", [&] { solver.set_constraints({0}, {0}, {0}, 0, {1, 1}, {0}, {1}); }));
    CHECK(refuses("lower[1]", [&] { solver.set_constraints({0}, {0}, {0}, 0, {1}, {0, 2}, {1, 1}); }));
    CHECK(refuses("values has 2 entries", [&] { solver.set_linear_objective({0}, {0}, 0, {1, 1}); }));
    solver.solve();
    CHECK(solver.multipliers().size() == 1 && is_near(solver.multipliers()[0], 0.2));
    solver.set_constraints({}, {}, {}, 0, {}, {}, {}).solve();
    CHECK(solver.multipliers().empty() && is_near(solver.entries({1}, {2}, 0)[0], 1));
}

int main() {
    a_trace_gives_the_least_eigenvalue();
    a_projection_has_its_closed_form();
    a_complex_constraint_bounds_the_real_inner_product();
    a_refusal_keeps_the_constraints_and_none_remove_them();
    return failures > 0;
}
