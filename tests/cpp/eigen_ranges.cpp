// Eigen's vectors and column-major matrices are ranges. Row-major ones and strided views, whose data() could be misread, are not.
#include <Eigen/Core>
#include <crfdr.hpp>

#include "check.h"

static_assert(!std::is_convertible_v<Eigen::Matrix<double, 2, 2, Eigen::RowMajor>, crfdr::Range<double>>);

int main() {
    const Eigen::Matrix2d a{{1, 2}, {3, 4}};
    const int64_t last = 1;
    crfdr::Solver solver(2, 2, 1);
    solver.set_start(a.col(0), a.col(1));
    CHECK(std::abs(solver.entries(1, &last, &last, 0)[0] - 12) < 1e-12);
    CHECK(throws<crfdr::Error>([&] { solver.set_start(a.row(0), a.col(1)); }));
    
    const Eigen::MatrixXd table = Eigen::Vector3d(1, 2, 3) * Eigen::RowVector2d(1, 10), turned = table.transpose();
    crfdr::Solver tall(3, 2, 1);
    tall.set_dense_data(table, Eigen::ArrayXXd::Ones(3, 2).eval()).solve();
    CHECK(std::abs(tall.entries(Eigen::VectorXi::Constant(1, 2).eval(), {1}, 0)[0] - 30) < 1e-9);
    tall.set_dense_data(Eigen::Map<const Eigen::MatrixXd>(table.data(), 3, 2)).set_start(table.leftCols(1), turned.leftCols(1));
    CHECK(std::abs(tall.entries({1}, {1}, 0)[0] - 20) < 1e-9);
    CHECK(throws<crfdr::Error>([&] { tall.set_dense_data(turned); }));
    CHECK(throws<crfdr::Error>([&] { solver.set_dense_data(table.topRows(2)); }));
    return failures > 0;
}
