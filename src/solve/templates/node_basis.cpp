#include "solve/templates/node_basis.hpp"

#include <cmath>

#include "base/units.hpp"

namespace ringscan {
namespace {

// Straight lines weaken each harmonic, and these factors restore it.
std::vector<double> gains_against_lines(HarmonicSet on_nodes, int64_t samples) {
  std::vector<double> gains(on_nodes.length == samples ? 0 : on_nodes.length, 1);
  for (int64_t k = 1; k < std::ssize(gains); ++k) {
    const double angle = kPi * on_nodes.frequency(k);
    gains[k] = std::pow(angle / std::sin(angle), 2);
  }
  return gains;
}

}  // namespace

NodeBasis::NodeBasis(HarmonicSet harmonics, int64_t nodes)
    : harmonics_(harmonics),
      transform_({nodes, harmonics.periodic}, gains_against_lines({nodes, false}, harmonics.length)) {
  for (int64_t node = 0; node < nodes; ++node)
    starts_.push_back(static_cast<int32_t>(((2 * node + 1) * harmonics.length + nodes - 1) / (2 * nodes)));
}

template <class Real>
void NodeBasis::add(std::span<const double> coefficients, std::span<Real> samples) {
  const Real* values = synthesise<Real>(coefficients).data();
  if (is_exact()) {
    for (std::size_t i = 0; i < samples.size(); ++i) samples[i] += values[i];
    return;
  }
  for_each_interval([&](const Interval& interval) {
    const double left = values[interval.node], rise = values[std::min(interval.node + 1, nodes() - 1)] - left;
    for (int64_t i = interval.samples.begin; i < interval.samples.end; ++i)
      samples[i] += static_cast<Real>(left + rise * interval.fraction_at(i));
  });
}

template <class Real>
void NodeBasis::project(std::span<const Real> samples, std::span<double> coefficients) {
  if (is_exact()) return analyse<Real>(samples, coefficients);
  sums_.assign(nodes() + 1, 0);
  for_each_interval([&](const Interval& interval) {
    // The sum of the running sums weighs each sample by its distance from the end.
    double sum = 0, sum_of_sums = 0;
    for (int64_t i = interval.samples.begin; i < interval.samples.end; ++i) sum_of_sums += sum += samples[i];
    const double later = interval.fraction_at(interval.samples.end) * sum - interval.step * sum_of_sums;
    sums_[interval.node] += sum - later;
    sums_[interval.node + 1] += later;
  });
  analyse<double>(std::span(sums_).first(nodes()), coefficients);
}

// Straight lines give a harmonic of f cycles a node copies at 1 - f, 1 + f and so on, which are subtracted
// from the samples with it. A harmonic of power P is fitted with the power P^2 / (1 + P). The copies may have
// a small share of what the last harmonic is fitted with, as the model leaves out more than that anyway.
// In any case their mean power over the harmonics is a small share of the white noise's.
int64_t least_nodes(HarmonicSet harmonics, std::span<const double> precisions) {
  constexpr double kShare = 0.02, kMostPower = 0.002;
  // The harmonics end at a power of about 0.03 or more, unless the noise is all but white.
  constexpr double kMostPrecision = 1 / 0.03;
  const int64_t count = std::ssize(precisions);
  const auto fitted_power = [](double precision) { return 1 / (precision * (1 + precision)); };
  const auto power_of_copies = [&](int64_t nodes) {
    const auto fourth = [](double x) { return x * x * x * x; };
    double sum = 0;
    for (int64_t k = 1; k < count; ++k) {
      const double f = static_cast<double>(k) / static_cast<double>(2 * nodes);
      // The last term bounds all but the first two copies.
      sum += fitted_power(precisions[k]) * (fourth(f / (1 - f)) + fourth(f / (1 + f)) + 0.3 * fourth(f));
    }
    return sum;
  };
  if (harmonics.periodic) return harmonics.length;
  if (count == 1) return 1;
  const double allowed =
      static_cast<double>(count) *
      std::min(kShare * fitted_power(std::min(precisions.back(), kMostPrecision)), kMostPower);
  for (int64_t power_of_two = 1; power_of_two <= harmonics.length; power_of_two *= 2) {
    // FFTW is fast on these multiples.
    for (const int64_t multiple : {8, 9, 10, 12, 14}) {
      const int64_t nodes = multiple * power_of_two;
      if (2 * nodes > harmonics.length) return harmonics.length;
      if (nodes >= count && power_of_copies(nodes) <= allowed) return nodes;
    }
  }
  return harmonics.length;
}

template void NodeBasis::add(std::span<const double>, std::span<float>);
template void NodeBasis::add(std::span<const double>, std::span<double>);
template void NodeBasis::project(std::span<const float>, std::span<double>);
template void NodeBasis::project(std::span<const double>, std::span<double>);

}  // namespace ringscan
