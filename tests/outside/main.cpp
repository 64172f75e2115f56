// Solves, and then runs out of memory: that unwinds inside the library, which packaging must not break.
#include <cmath>
#include <crfdr.hpp>

int main() {
    const double a[] = {3, 0, 0, 0, 2, 0, 0, 0, 1};
    crfdr::Solver solver(3, 3, 2);
    if (solver.set_dense_data(a).solve() != CRFDR_CONVERGED || std::abs(solver.info("value") - 0.5) > 1e-9) return 1;
    try {
        crfdr::Solver(1000000, 1000000, 1)
            .set_dense_objective([](const double *) { return 0.0; }, [](const double *, double *) {});
    } catch (const crfdr::Error &error) {
        return error.code() != CRFDR_ERROR_OUT_OF_MEMORY;
    }
    return 1;
}
