#include <cmath>
#include <crfdr.hpp>
#include <cstdio>

int main() {
    const std::vector<double> a = {0, 3, 0, 0, 0, 0, 0, 2, 1, 0, 0, 0};
    auto f = [&](const double *x, const double *t) {
        double sum = std::pow(*t - 4, 2);
        for (std::size_t k = 0; k < a.size(); k++) sum += std::pow(x[k] - *t * a[k], 2);
        return sum / 2;
    };
    auto gradient = [&](const double *x, const double *t, double *g, double *dt) {
        *dt = *t - 4;
        for (std::size_t k = 0; k < a.size(); k++) {
            g[k] = x[k] - *t * a[k];
            *dt -= g[k] * a[k];
        }
    };
    crfdr::Solver solver(4, 3, 2);
    solver.set_dense_objective(f, gradient).set_parameters({0});
    solver.set_constraints({0, 0, 0}, {1, 3, 0}, {0, 1, 2}, 0, {3, 2, 1}, {-HUGE_VAL}, {13});
    solver.set("tolerance", 1e-8).solve();
    std::printf("%.7f %.7f %.7f\n", solver.info("value"), solver.parameters()[0], solver.multipliers()[0]);
}
