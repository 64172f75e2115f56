// BasicSolver<double> and Solver stand in for each other, and so do BasicFactors<double> and Factors.
#include <cmath>
#include <crfdr.hpp>

#include "check.h"

using crfdr::BasicFactors, crfdr::BasicSolver, crfdr::Factors, crfdr::Solver;

template <class Scalar> static BasicSolver<Scalar> make() {
    BasicSolver<Scalar> solver(2, 2, 1);
    solver.set_dense_data(std::vector<Scalar>{3, 0, 0, 1});
    return solver;
}
template <class Scalar> static BasicFactors<Scalar> fit(BasicSolver<Scalar> &solver) { return solver.solve(), solver.factors(); }
template <class Scalar> static bool is_right(const BasicFactors<Scalar> &x) { return std::abs(x.sigma.at(0) - 3) < 1e-6; }

static Solver &tighten(Solver &solver) { return solver.set("tolerance", 1e-9); }
static int64_t rank_of(const Solver &solver) { return solver.rank(); }
static int64_t consume(Solver solver) { return solver.rank(); }
static void clear(Factors &x) { x = {}; }
static std::size_t rank_of(const Factors &x) { return x.sigma.size(); }

struct OfPlain : Solver {
    OfPlain() : BasicSolver(2, 2, 1) {}
};
struct Inherits : Solver {
    using BasicSolver::BasicSolver;
};
template <class Scalar> struct OfTemplate : BasicSolver<Scalar> {
    using BasicSolver<Scalar>::BasicSolver;
};

int main() {
    Solver plain = make<double>();
    BasicSolver<double> basic = Solver(2, 2, 1);
    basic = make<double>();
    plain = make<double>();
    Factors x = fit(plain);
    BasicFactors<double> y = fit(tighten(basic));
    CHECK(is_right(x) && is_right(y) && is_right(plain.factors()) && rank_of(y) == 1);

    Solver &chained = basic.set_start(x).set_start(y);
    BasicSolver<double> *pointer = &plain;
    CHECK(chained.handle() == basic.handle() && pointer->handle() == plain.handle());
    CHECK(rank_of(basic) == 1 && rank_of(std::as_const(basic)) == 1 && rank_of(make<double>()) == 0);
    CHECK(consume(std::move(basic)) == 1 && !basic.handle());

    const Factors copy = y, direct(y);
    x = y;
    clear(y);
    CHECK(y.u.empty() && is_right(x) && is_right(copy) && is_right(direct));
    y = x;
    CHECK(is_right(y));

    std::vector<Solver> solvers;
    solvers.push_back(make<double>());
    std::vector<Factors> points;
    points.push_back(y);
    points.push_back(std::as_const(y));
    points.push_back(fit(solvers[0]));
    x = std::as_const(y);
    x = fit(solvers[0]);
    const Factors moved(std::move(y)), copied(points[0]);
    CHECK(is_right(points[0]) && is_right(points[1]) && is_right(points[2]) && is_right(moved) && is_right(copied));

    crfdr::ComplexSolver complex = make<std::complex<double>>();
    CHECK(is_right(fit(complex)) && rank_of(OfPlain()) == 0 && Inherits(2, 2, 1).rank() == 0);
    CHECK(OfTemplate<double>(2, 2, 1).set("tolerance", 1e-9).rank() == 0);
    static_assert(!std::is_convertible_v<crfdr::ComplexSolver &, Solver &>);
    return failures > 0;
}
