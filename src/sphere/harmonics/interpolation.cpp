#include "sphere/harmonics/interpolation.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/units.hpp"

namespace ringscan {
namespace {

using Weights = std::array<float, Stencil::kWidth>;
constexpr int kReach = Stencil::kWidth / 2;
constexpr int kSteps = 256;

double kernel(double distance) {
  constexpr double kSharpness = kPi * kReach / 2;  // Fits the roll-off between the band and its alias.
  const double sinc = distance == 0 ? 1 : std::sin(kPi * distance) / (kPi * distance);
  const double height = std::sqrt(std::max(0.0, 1 - distance * distance / (kReach * kReach)));
  return sinc * std::cyl_bessel_i(0, kSharpness * height);
}

// The weights at kSteps + 1 positions between two samples. They sum to one, so a constant is exact.
std::vector<Weights> tabulate() {
  std::vector<Weights> table(kSteps + 1);
  for (int step = 0; step <= kSteps; ++step) {
    Weights& weights = table[step];
    for (int k = 0; k < Stencil::kWidth; ++k)
      weights[k] = static_cast<float>(kernel(1.0 * step / kSteps + kReach - 1 - k));
    const double sum = std::accumulate(weights.begin(), weights.end(), 0.0);
    for (float& weight : weights) weight = static_cast<float>(weight / sum);
  }
  return table;
}

}  // namespace

Stencil::Stencil(double position) {
  static const std::vector<Weights> table = tabulate();
  const double below = std::floor(position);
  const double steps = (position - below) * kSteps;
  const int step = std::min(static_cast<int>(steps), kSteps - 1);
  const auto blend = static_cast<float>(steps - step);
  first = static_cast<int>(below) + 1 - kReach;
  for (int k = 0; k < kWidth; ++k)
    weights[k] = table[step][k] + blend * (table[step + 1][k] - table[step][k]);
}

}  // namespace ringscan
