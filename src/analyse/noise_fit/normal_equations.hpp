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
class NormalEquations {
 public:
  using Vector = std::array<double, Size>;

  /// Adds a datum, given the model's derivatives there and what the model misses of it.
  void add(const Vector& derivatives, double miss, double weight) {
    for (std::size_t i = 0; i < Size; ++i) {
      gradient_[i] += weight * derivatives[i] * miss;
      for (std::size_t j = 0; j < Size; ++j)
        matrix_[i * Size + j] += weight * derivatives[i] * derivatives[j];
    }
  }
  /// Pulls one parameter's step towards zero with this inverse variance.
  void add_prior(std::size_t parameter, double weight) { matrix_[parameter * (Size + 1)] += weight; }

  /// The step of the parameters that fits best.
  Vector solution() const {
    Vector step = gradient_;
    solve_small_system(matrix_, step);
    return step;
  }
  /// The variance of one parameter, if the weights are inverse variances.
  double variance(std::size_t parameter) const {
    Vector column{};
    column[parameter] = 1;
    solve_small_system(matrix_, column);
    return column[parameter];
  }

 private:
  std::array<double, Size * Size> matrix_{};
  Vector gradient_{};
};

}  // namespace ringscan
