// Solver and Factors are classes that a program can declare, derive from and point into.
namespace crfdr {
class Solver;
struct Factors;
} // namespace crfdr
static double value_of(crfdr::Solver &solver);
static double largest(const crfdr::Factors &x);

#include <cmath>
#include <crfdr.hpp>

#include "check.h"

static double value_of(crfdr::Solver &solver) { return solver.solve(), solver.info("value"); }
static double largest(const crfdr::Factors &x) { return x.sigma[0]; }

static const std::vector<double> diagonal = {3, 0, 0, 0, 2, 0, 0, 0, 1};

struct Mine : crfdr::Solver {
    Mine() : Solver(3, 3, 1) { set_dense_data(diagonal); }
    Solver &base() { return Solver::set("tolerance", 1e-9); }
};
struct Inherits : crfdr::Solver {
    using Solver::Solver;
};
struct Stored : crfdr::Factors {
    explicit Stored(const Factors &x) : Factors(x) {}
};

static_assert(std::is_nothrow_move_constructible_v<crfdr::Solver> && std::is_nothrow_move_assignable_v<crfdr::Solver>);
static_assert(!std::is_copy_constructible_v<crfdr::Solver>);

int main() {
    Mine mine;
    CHECK(std::abs(value_of(mine.base()) - 2.5) < 1e-9 && std::abs(largest(Stored(mine.factors())) - 3) < 1e-6);

    Inherits other(3, 3, 2);
    crfdr::Solver *chained = &other.set_dense_data(diagonal).set_start(mine.factors());
    crfdr::Solver &(crfdr::Solver::*set)(const std::string &, double) = &crfdr::Solver::set;
    crfdr_status (crfdr::Solver::*solve)() = &crfdr::Solver::solve;
    CHECK(((chained->*set)("tolerance", 1e-9).*solve)() == CRFDR_CONVERGED && chained == &other);

    const int64_t zero = 0;
    static_assert(std::is_same_v<decltype(mine.fold_in(1, 1, &zero, &zero, 0, diagonal.data())), crfdr::Solver>);
    static_assert(std::is_same_v<decltype(mine.factors()), crfdr::Factors>);
    const crfdr::Factors listed = {{1, 0, 0}, {7}, {0, 1, 0}}, empty{};
    const auto &[u, sigma, v] = listed;
    CHECK(u[0] == 1 && sigma[0] == 7 && v[1] == 1 && empty.u.empty());
    CHECK(std::abs(largest(mine.set_start(listed).factors()) - 7) < 1e-12);
    return failures > 0;
}
