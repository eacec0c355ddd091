#include "sphere/harmonics/interpolation.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/units.hpp"

namespace ringscan {
namespace {

using Weights = std::array<float, SincStencil::kWidth>;
constexpr int kReach = SincStencil::kWidth / 2;
constexpr int kSteps = 256;

double kernel(double distance) {
  // This shape of Kaiser's window puts the roll-off between the signal's band and its alias.
  constexpr double kSharpness = kPi * kReach / 2;
  const double height = std::sqrt(std::max(0.0, 1 - distance * distance / (kReach * kReach)));
  return sinc(kPi * distance) * std::cyl_bessel_i(0, kSharpness * height);
}

// Tabulates the weights at kSteps + 1 positions between two samples. They sum to one, so a constant is exact.
std::vector<Weights> tabulate() {
  std::vector<Weights> table(kSteps + 1);
  for (int step = 0; step <= kSteps; ++step) {
    Weights& weights = table[step];
    for (int k = 0; k < SincStencil::kWidth; ++k)
      weights[k] = static_cast<float>(kernel(1.0 * step / kSteps + kReach - 1 - k));
    const double sum = std::accumulate(weights.begin(), weights.end(), 0.0);
    for (float& weight : weights) weight = static_cast<float>(weight / sum);
  }
  return table;
}

}  // namespace

SincStencil::SincStencil(double position) {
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
