#include "solve/normal/gap_fit.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace ringscan {

GapFit::GapFit(std::span<const double> weights, double mean_weight, double held,
               std::span<const double> springs) {
  constexpr double kMostWeightLeft = 0.7;
  for (int32_t i = 0; i < std::ssize(weights); ++i) {
    if (weights[i] < kMostWeightLeft * mean_weight) stretches_.push_back(i);
  }
  // The diagonal outweighs the rest of its row, so every pivot is positive.
  const double diagonal = held + 2 * std::reduce(springs.begin(), springs.end());
  factor_.assign(stretches_.size() * (kBand + 1), 0);
  for (int64_t row = 0; row < std::ssize(stretches_); ++row) {
    const int64_t first = std::max<int64_t>(0, row - kBand);
    const double left = weights[stretches_[row]];
    for (int64_t column = first; column <= row; ++column) {
      const int64_t lag = stretches_[row] - stretches_[column];
      double entry = lag == 0 ? diagonal + mean_weight * left / (mean_weight - left) : -springs[lag - 1];
      for (int64_t k = first; k < column; ++k) entry -= factor(row, k) * factor(column, k);
      factor_[row * (kBand + 1) + row - column] =
          lag == 0 ? std::sqrt(entry) : entry / factor(column, column);
    }
  }
}

void GapFit::solve(std::span<double> values) const {
  const int64_t count = std::ssize(values);
  for (int64_t row = 0; row < count; ++row) {
    double value = values[row];
    for (int64_t k = std::max<int64_t>(0, row - kBand); k < row; ++k) value -= factor(row, k) * values[k];
    values[row] = value / factor(row, row);
  }
  for (int64_t row = count; row-- > 0;) {
    const double value = values[row] /= factor(row, row);
    for (int64_t k = std::max<int64_t>(0, row - kBand); k < row; ++k) values[k] -= factor(row, k) * value;
  }
}

}  // namespace ringscan
