#include "solve/priors/exponentials.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "base/units.hpp"

namespace ringscan {
namespace {

// It holds one number for each kernel, and then one for the identity.
using Weights = Eigen::Matrix<double, kTimeScales + 1, 1>;

enum class Form { differences, products };

// Returns the symbol of each kernel of weight 1, and that of the identity if the form fits it.
Weights kernel_symbols(Form form, const Scales& rates, double cycles) {
  // A kernel that falls faster in one step adds nothing to the next slower one.
  constexpr double kFastestRate = 8;
  const double chord = std::pow(2 * std::sin(kPi * cycles), 2);
  Weights symbols = Weights::Zero();
  for (int k = 0; k < kTimeScales; ++k) {
    if (rates[k] >= kFastestRate) continue;
    const double decay = std::exp(-rates[k]), loss = -std::expm1(-rates[k]);
    symbols[k] = (form == Form::differences ? decay * chord / loss : loss) * (1 + decay) /
                 (loss * loss + decay * chord);
  }
  symbols[kTimeScales] = form == Form::products ? 1 : 0;
  return symbols;
}

// Finds the weights for which the kernels' symbols add up to `symbol` less `known`. It is non-negative least
// squares, by coordinate descent.
Weights fit_weights(Form form, const Symbol& symbol, const Scales& rates, double known) {
  using Gram = Eigen::Matrix<double, kTimeScales + 1, kTimeScales + 1>;
  Gram gram = Gram::Zero();
  Weights right = Weights::Zero(), weights = Weights::Zero();
  for (double cycles = 0.5; 8 * kPi * cycles > rates.back(); cycles = std::max(cycles / 1.6, cycles - 0.05)) {
    const double wanted = symbol(cycles);
    const Weights row = kernel_symbols(form, rates, cycles) / wanted;
    right += (1 - known / wanted) * row;
    gram.noalias() += row * row.transpose();
  }
  constexpr int kSweeps = 500;
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (int k = 0; k < weights.size(); ++k) {
      if (gram(k, k) > 0)
        weights[k] = std::max(0.0, weights[k] + (right[k] - gram.col(k).dot(weights)) / gram(k, k));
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
  return with_roots(symbol(0), fit_weights(Form::differences, symbol, rates, symbol(0)));
}

Symbol fitted_differences(const Symbol& symbol) {
  Scales rates = time_scales(1);
  for (double& rate : rates) rate = 1 / rate;
  const Weights weights = fit_weights(Form::differences, symbol, rates, symbol(0));
  return [at_zero = symbol(0), weights, rates](double cycles) {
    return at_zero + weights.dot(kernel_symbols(Form::differences, rates, cycles));
  };
}

Exponentials fit_products(const Symbol& symbol, const Scales& rates) {
  const Weights weights = fit_weights(Form::products, symbol, rates, 0);
  return with_roots(weights.sum(), weights);
}

}  // namespace ringscan
