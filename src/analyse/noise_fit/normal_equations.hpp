#pragma once

#include <array>
#include <span>

namespace ringscan {

inline constexpr std::size_t kMostFitParameters = 6;

/// Replaces `vector` by the inverse of `matrix` times it. The matrix is symmetric and positive, and has up to
/// `kMostFitParameters` rows.
void solve_small_system(std::span<const double> matrix, std::span<double> vector);

/// The normal equations of a fit with a few parameters.
template <std::size_t Size>
  requires(Size <= kMostFitParameters)
struct NormalEquations {
  using Vector = std::array<double, Size>;

  /// Adds a datum, given the model's derivatives there and what the model misses of it.
  void add(const Vector& derivatives, double miss, double weight) {
    for (std::size_t i = 0; i < Size; ++i) {
      gradient[i] += weight * derivatives[i] * miss;
      for (std::size_t j = 0; j < Size; ++j) matrix[i * Size + j] += weight * derivatives[i] * derivatives[j];
    }
  }
  /// Pulls one parameter's step towards zero with this inverse variance.
  void add_prior(std::size_t parameter, double weight) { matrix[parameter * (Size + 1)] += weight; }

  /// The step of the parameters that fits best.
  Vector solution() const {
    Vector step = gradient;
    solve_small_system(matrix, step);
    return step;
  }
  /// The covariance of one parameter with each, if the weights are inverse variances.
  Vector covariances(std::size_t parameter) const {
    Vector column{};
    column[parameter] = 1;
    solve_small_system(matrix, column);
    return column;
  }

  std::array<double, Size * Size> matrix{};
  Vector gradient{};
};

}  // namespace ringscan
