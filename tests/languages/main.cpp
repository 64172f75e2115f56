#include <cmath>
#include <crfdr.hpp>
#include <cstdio>

int main() {
    constexpr int m = 6, n = 5;
    auto residual = [=](const double *x, int k) { return x[k] - (k % m + 1) - (k % m + 1) * (k / m + 1) % 7; };
    auto f = [=](const double *x) {
        double sum = 0;
        for (int k = 0; k < m * n; k++) sum += std::hypot(1.0, residual(x, k));
        return sum;
    };
    auto gradient = [=](const double *x, double *g) {
        for (int k = 0; k < m * n; k++) g[k] = residual(x, k) / std::hypot(1.0, residual(x, k));
    };
    crfdr::Solver solver(m, n, 2);
    solver.set_dense_objective(f, gradient).solve();
    std::printf("%.7f\n", solver.info("value"));
}
