#include "solve/pixels/sample_weights.hpp"

#include <algorithm>
#include <cmath>

namespace ringscan {
namespace {

// Returns the white variance of each sample if it differs within segments, and otherwise that of each
// segment.
Array<double> variances(const Samples& samples) {
  Array<double> values = samples.sigma;
  if (values.empty()) values.assign(samples.segment_sigma.begin(), samples.segment_sigma.end());
  for (double& value : values) value *= value;
  return values;
}

SampleWeights as_weights(const Samples& samples, Array<double> values) {
  if (samples.sigma.empty()) return {{values.begin(), values.end()}, {}};
  return {{}, std::move(values)};
}

}  // namespace

SampleWeights inverse_variances(const Samples& samples) {
  Array<double> values = variances(samples);
  for (double& value : values) value = 1 / value;
  return as_weights(samples, std::move(values));
}

double PairFactor::operator()(double variance) const {
  double factor = std::sqrt(2 * pivots.back()) / (variance + pivots.back());
  for (std::size_t j = 0; j + 1 < pivots.size(); ++j)
    factor *= (variance - pivots[j]) / (variance + pivots[j]);
  return factor;
}

// The factors come from the pivoted Cholesky factorisation of the kernel 1 / (x + y), which has a closed
// form. After the pivots z_j, what is left is r(x) r(y) / (x + y), where r(x) is the product of all (x - z_j)
// / (x + z_j).
std::vector<PairFactor> pair_factors(const Comm& comm, std::span<const double> variances) {
  // What is left of the kernel holds r twice, so its relative error is the square of this.
  constexpr double kNegligible = 1e-7;
  Array<double> rest(variances.size(), 1);
  std::vector<PairFactor> factors;
  for (PairFactor latest;; factors.push_back(latest)) {
    double largest = 0;
    for (const double value : rest) largest = std::max(largest, std::abs(value));
    largest = comm.max(largest);
    if (largest < kNegligible) return factors;
    double pivot = 0;
    for (std::size_t i = 0; i < rest.size(); ++i) {
      if (std::abs(rest[i]) == largest) pivot = std::max(pivot, variances[i]);
    }
    pivot = latest.pivots.emplace_back(comm.max(pivot));
    for (std::size_t i = 0; i < rest.size(); ++i) rest[i] *= (variances[i] - pivot) / (variances[i] + pivot);
  }
}

std::vector<SampleWeights> pair_weight_factors(const Comm& comm, const Samples& samples) {
  const Array<double> all = variances(samples);
  std::vector<SampleWeights> terms;
  for (const PairFactor& factor : pair_factors(comm, all)) {
    Array<double> weights(all.size());
    std::ranges::transform(all, weights.begin(), factor);
    terms.push_back(as_weights(samples, std::move(weights)));
  }
  return terms;
}

}  // namespace ringscan
