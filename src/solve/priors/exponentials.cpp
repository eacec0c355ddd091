#include "solve/priors/exponentials.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "base/units.hpp"

namespace ringscan {
namespace {

// A kernel that falls faster in one step adds nothing to the next slower one.
constexpr double kFastestRate = 8;

// One weight for each time scale, then one for the identity.
using Weights = std::array<double, kTimeScales + 1>;

// Non-negative least squares, by coordinate descent, for known + sum_k weight_k basis_k = symbol.
// `kernel(decay, 1 - decay, 4 sin^2)` is a time scale's basis function, and `identity` the last.
template <class Kernel>
Weights fit_weights(const Symbol& symbol, const Scales& rates, double known, double identity, Kernel kernel) {
  std::array<Weights, kTimeScales + 1> gram{};
  Weights right{}, weights{};
  for (double cycles = 0.5; 8 * kPi * cycles > rates.back(); cycles = std::max(cycles / 1.6, cycles - 0.05)) {
    const double wanted = symbol(cycles), chord = std::pow(2 * std::sin(kPi * cycles), 2);
    Weights row{};
    for (int k = 0; k < kTimeScales; ++k) {
      if (rates[k] < kFastestRate)
        row[k] = kernel(std::exp(-rates[k]), -std::expm1(-rates[k]), chord) / wanted;
    }
    row.back() = identity / wanted;
    for (std::size_t k = 0; k < row.size(); ++k) {
      right[k] += row[k] * (1 - known / wanted);
      for (std::size_t l = 0; l < row.size(); ++l) gram[k][l] += row[k] * row[l];
    }
  }
  constexpr int kSweeps = 500;
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (std::size_t k = 0; k < weights.size(); ++k) {
      if (gram[k][k] == 0) continue;
      const double misfit =
          right[k] - std::inner_product(weights.begin(), weights.end(), gram[k].begin(), 0.0);
      weights[k] = std::max(0.0, weights[k] + misfit / gram[k][k]);
    }
  }
  return weights;
}

Exponentials with_roots(double diagonal, const Weights& weights) {
  Exponentials sum{diagonal};
  for (int k = 0; k < kTimeScales; ++k) sum.roots[k] = std::sqrt(weights[k]);
  return sum;
}

}  // namespace

Scales time_scales(double shortest_step) {
  Scales times;
  for (int k = 0; k < kTimeScales; ++k) times[k] = std::ldexp(shortest_step, 2 * k - 2);
  return times;
}

Exponentials fit_differences(const Symbol& symbol, const Scales& rates) {
  const auto kernel = [](double decay, double loss, double chord) {
    return decay * (1 + decay) / loss * chord / (loss * loss + decay * chord);
  };
  return with_roots(symbol(0), fit_weights(symbol, rates, symbol(0), 0, kernel));
}

Exponentials fit_products(const Symbol& symbol, const Scales& rates) {
  const auto kernel = [](double decay, double loss, double chord) {
    return loss * (1 + decay) / (loss * loss + decay * chord);
  };
  const Weights weights = fit_weights(symbol, rates, 0, 1, kernel);
  return with_roots(std::accumulate(weights.begin(), weights.end(), 0.0), weights);
}

}  // namespace ringscan
