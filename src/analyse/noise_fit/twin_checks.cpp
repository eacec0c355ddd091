#include "analyse/noise_fit/twin_checks.hpp"

namespace ringscan {
namespace {

// The scale, the knee and the slope each have a value here.
using OfParameters = std::array<double, 3>;

template <class OfBand>
OfParameters sum_over_bands(const SpectrumFit& fit, OfParameters BandInfluence::*weights, OfBand of_band) {
  OfParameters sums{};
  for (std::size_t b = 0; b < fit.influences.size(); ++b) {
    if (fit.influences[b].share[0] == 0) continue;
    const double value = of_band(b);
    for (std::size_t k = 0; k < sums.size(); ++k) sums[k] += (fit.influences[b].*weights)[k] * value;
  }
  return sums;
}

// Returns the logarithm of what the fit gives a band over what its twins were drawn with.
double change_in_band(const SpectrumFit& fit, const TwinBands& twins, std::size_t band) {
  return std::log(fit.model[band] / band_model(twins.model, twins.roll_off, twins.bands[band]));
}

// Returns the mean of those changes, weighted by how much of each band the map takes up.
double change_in_map(std::span<const NoiseEstimate> estimates, std::span<const TwinBands> twins) {
  double sum = 0, weights = 0;
  for (std::size_t d = 0; d < estimates.size(); ++d) {
    for (std::size_t b = 0; b < twins[d].bands.size(); ++b) {
      if (twins[d].bands[b].modes == 0) continue;
      const double weight = twins[d].bands[b].modes * twins[d].foreign_share(b);
      sum += weight * change_in_band(estimates[d].fit, twins[d], b);
      weights += weight;
    }
  }
  return weights > 0 ? sum / weights : 0;
}

// The fit takes a band's foreign power to change as the band's own does. The other extreme is that it changes
// as the noise of the whole map does. Returns the relative change of the band's power from the first to
// halfway between the two, which is also the most by which that can be wrong.
double allowance(const SpectrumFit& fit, const TwinBands& twins, std::size_t band, double of_map) {
  return twins.foreign_share(band) * (of_map - change_in_band(fit, twins, band)) / 2;
}

OfParameters foreign_shares(const SpectrumFit& fit, const TwinBands& twins) {
  return sum_over_bands(fit, &BandInfluence::share,
                        [&](std::size_t band) { return twins.foreign_share(band); });
}

// Whether so little of the power that matters is foreign that a first order in it serves.
bool follows_draw(const SpectrumFit& fit, const TwinBands& twins) {
  constexpr double kLittle = 0.15;
  return std::ranges::max(foreign_shares(fit, twins)) <= kLittle;
}

}  // namespace

// A fit is settled once it is within its errors of its twins' model, or further away if the allowance for
// that is small.
const NoiseEstimate* first_unsettled(std::span<const NoiseEstimate> estimates,
                                     std::span<const TwinBands> twins) {
  // The allowance may move a parameter by so many errors.
  constexpr double kMostAllowance = 0.4;
  // What the slowest harmonics leak into the others depends on the spectrum's shape, and bounds the step in
  // that. The leak undoes under a hundredth of a step for 1/f noise, and a tenth at a slope of 2.
  constexpr double kShallowSlope = 1.3, kMostErrorsIfShallow = 20, kMostErrorsIfSteep = 2;
  const double of_map = change_in_map(estimates, twins);
  for (std::size_t d = 0; d < estimates.size(); ++d) {
    const SpectrumFit& fit = estimates[d].fit;
    const DetectorNoise &noise = fit.noise, &drawn = twins[d].model;
    const OfParameters steps{std::log(noise.scale / drawn.scale),
                             std::log(noise.spectrum.knee_hz / drawn.spectrum.knee_hz),
                             noise.spectrum.slope - drawn.spectrum.slope};
    const bool is_close = follows_draw(fit, twins[d]);
    const OfParameters doubts = sum_over_bands(
        fit, &BandInfluence::pull, [&](std::size_t b) { return allowance(fit, twins[d], b, of_map); });
    const double most_errors =
        noise.spectrum.slope <= kShallowSlope ? kMostErrorsIfShallow : kMostErrorsIfSteep;
    for (std::size_t k = 0; k < steps.size(); ++k) {
      const double errors = std::abs(steps[k]) / fit.errors[k];
      const bool is_harmless =
          is_close && (k == 0 || errors <= most_errors) && std::abs(doubts[k]) <= kMostAllowance;
      if (errors > 1 && !is_harmless) return &estimates[d];
    }
  }
  return nullptr;
}

void allow_for_steps(std::span<const NoiseEstimate> estimates, std::span<TwinBands> twins) {
  const double of_map = change_in_map(estimates, twins);
  for (std::size_t d = 0; d < estimates.size(); ++d) {
    const SpectrumFit& fit = estimates[d].fit;
    if (!follows_draw(fit, twins[d])) continue;
    for (std::size_t b = 0; b < twins[d].bands.size(); ++b)
      twins[d].allowances.push_back(
          twins[d].bands[b].modes > 0 ? std::exp(allowance(fit, twins[d], b, of_map)) : 1);
  }
}

void allow_for_gaps(const TwinBands& twins, double of_map, SpectrumFit& fit) {
  const OfParameters foreign = foreign_shares(fit, twins);
  // As in `allowance`, half of the foreign power is taken to change with the band's own.
  const auto widening = [&](std::size_t k) {
    return (1 - of_map / 2) / (1 - std::max(foreign[k], of_map) / 2);
  };
  // The scale's variance has a part that it would have with a known shape, and a part from the knee's.
  double weights = 0;
  for (const BandInfluence& band : fit.influences)
    weights += band.share[0] > 0 ? band.pull[0] * band.pull[0] / band.share[0] : 0;
  const double own = 1 / (4 * weights), from_shape = std::max(fit.errors[0] * fit.errors[0] - own, 0.0);
  fit.errors = {std::sqrt(own + from_shape * widening(1) * widening(1)), fit.errors[1] * widening(1),
                fit.errors[2] * widening(2)};
}

double scatter_of_twins(std::span<const NoiseEstimate> estimates, std::span<const TwinBands> twins) {
  double sum = 0;
  for (std::size_t d = 0; d < estimates.size(); ++d) {
    const auto scatter = [&](std::size_t b) { return twins[d].scatter(b); };
    sum += std::ranges::max(sum_over_bands(estimates[d].fit, &BandInfluence::share, scatter));
  }
  return sum / static_cast<double>(estimates.size());
}

}  // namespace ringscan
