#pragma once

#include <array>
#include <numeric>
#include <utility>

namespace ringscan {

/// The normal equations of a fit with a few parameters.
template <std::size_t Size>
struct NormalEquations {
  using Vector = std::array<double, Size>;

  /// Adds a datum, given the model's derivatives there and what the model misses of it.
  void add(const Vector& derivatives, double miss, double weight) {
    for (std::size_t i = 0; i < Size; ++i) {
      gradient[i] += weight * derivatives[i] * miss;
      for (std::size_t j = 0; j < Size; ++j) matrix[i][j] += weight * derivatives[i] * derivatives[j];
    }
  }

  /// The inverse of the matrix, which must be positive, by Gauss and Jordan's elimination.
  std::array<Vector, Size> covariance() const {
    std::array<Vector, Size> inverse = matrix;
    for (std::size_t k = 0; k < Size; ++k) {
      const double pivot = std::exchange(inverse[k][k], 1);
      for (double& each : inverse[k]) each /= pivot;
      for (std::size_t i = 0; i < Size; ++i) {
        if (i == k) continue;
        const double factor = std::exchange(inverse[i][k], 0);
        for (std::size_t j = 0; j < Size; ++j) inverse[i][j] -= factor * inverse[k][j];
      }
    }
    return inverse;
  }

  Vector solution() const {
    const std::array<Vector, Size> inverse = covariance();
    Vector step{};
    for (std::size_t i = 0; i < Size; ++i)
      step[i] = std::inner_product(gradient.begin(), gradient.end(), inverse[i].begin(), 0.0);
    return step;
  }

  std::array<Vector, Size> matrix{};
  Vector gradient{};
};

}  // namespace ringscan
