// Recovers a matrix of rank 3 from the product A X B, with Eigen maps over the solver's arrays.
#include <Eigen/Dense>
#include <crfdr.hpp>
#include <iostream>

int main() {
    using Eigen::MatrixXd;
    using View = Eigen::Map<const MatrixXd>;
    const int m = 30, n = 20, rank = 3;
    const MatrixXd a = MatrixXd::Random(60, m), b = MatrixXd::Random(n, 40);
    const MatrixXd truth = MatrixXd::Random(m, rank) * MatrixXd::Random(rank, n), seen = a * truth * b;
    MatrixXd residual; // The gradient is always asked for at the point of the latest value.
    auto value = [&](const double *x) {
        residual = a * View(x, m, n) * b - seen;
        return residual.squaredNorm() / 2;
    };
    auto gradient = [&](const double *, double *out) {
        Eigen::Map<MatrixXd>(out, m, n) = a.transpose() * residual * b.transpose();
    };
    try {
        crfdr::Solver solver(m, n, rank);
        solver.set_dense_objective(value, gradient).set("tolerance", 1e-10).solve();
        const crfdr::Factors x = solver.factors();
        const auto k = solver.rank();
        const MatrixXd found =
            View(x.u.data(), m, k) * View(x.sigma.data(), k, 1).asDiagonal() * View(x.v.data(), n, k).transpose();
        std::cout << solver.message() << "\nerror " << (found - truth).norm() / truth.norm() << '\n';
    } catch (const crfdr::Error &error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
