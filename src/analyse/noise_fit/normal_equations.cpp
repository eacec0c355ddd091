#include "analyse/noise_fit/normal_equations.hpp"

#include <Eigen/Cholesky>
#include <algorithm>

namespace ringscan {

// The system is padded with the identity, since Eigen's code for one fixed size is small and quick.
void solve_small_system(std::span<const double> matrix, std::span<double> vector) {
  using Square = Eigen::Matrix<double, kMostFitParameters, kMostFitParameters>;
  using Column = Eigen::Matrix<double, kMostFitParameters, 1>;
  const auto size = std::ssize(vector);
  Square square = Square::Identity();
  square.topLeftCorner(size, size) = Eigen::Map<const Eigen::MatrixXd>(matrix.data(), size, size);
  Column column = Column::Zero();
  std::ranges::copy(vector, column.data());
  column = square.ldlt().solve(column).eval();
  std::copy_n(column.data(), size, vector.begin());
}

}  // namespace ringscan
