#include "solve/priors/prior_gain.hpp"

#include <algorithm>

#include "base/units.hpp"
#include "solve/priors/mean_spectrum.hpp"

namespace ringscan {
namespace {

// The sky cannot mimic this share of an offset's weight, for whole circles and for the baselines of a scan
// that crosses each pixel at all angles. This and the other shares match the gains of simulated scans to a
// factor of a few, and err toward the prior.
constexpr double kWellCrossed = 0.55;
// The sky cannot mimic this share of an offset's weight, for parts of circles that run side by side.
constexpr double kPoorlyCrossed = 0.08;

// Q and U that only the scan modulates can mimic most of what is left to the parts of circles.
constexpr double kLeftByPolarisation = 0.1;

// Where the scan's speed is not known, a baseline is taken to cross no more pixels than this.
constexpr double kFewPixels = 10;

// Returns the mean of `function(the offsets' precision over their weight)` over all frequencies of a series.
template <class Function>
double mean_over_modes(const MeanSpectrum& spectrum, Function function) {
  constexpr int kModes = 256;
  double sum = 0;
  for (int mode = 0; mode < kModes; ++mode) sum += function(spectrum.precision((mode + 0.5) / (2 * kModes)));
  return sum / kModes;
}

}  // namespace

// A mode of the offsets that keeps the share m of its weight errs by 1 / m of an offset's white variance, and
// under the precision p by 1 / (m + p). An offset's variance is that of a passage through a pixel, divided by
// the pixels that it crosses.
double PriorGain::estimate_for(const BaselineFacts& facts, double duration_s) const {
  const double baseline_s = facts.baseline_samples * facts.sample_time_s;
  const double pixels_in_circle = std::sqrt(kPi * static_cast<double>(crossings_.pixel_count()));
  const bool knows_speed = facts.spin_period_s > 0;
  const double in_spin = knows_speed ? std::max(1.0, facts.spin_period_s / baseline_s) : INFINITY;
  const double pixels =
      std::clamp(knows_speed ? pixels_in_circle / in_spin : kFewPixels, 1.0, facts.baseline_samples);
  const double circles =
      knows_speed ? duration_s / (facts.spin_period_s * std::max(facts.spins, 1)) : INFINITY;
  const auto gain = [&](const MeanSpectrum& spectrum, double crossed, double left = 1) {
    const double kept = left * std::min(crossed, circles / pixels_in_circle);
    return mean_over_modes(spectrum, [&](double p) { return 1 / kept - 1 / (kept + p); }) / pixels;
  };

  const MeanSpectrum series{baseline_s, facts.noise, facts.common};
  if (in_spin < 1.5)
    return gain({baseline_s * std::max(facts.spins, 1), facts.noise, facts.common}, kWellCrossed);
  if (polarised_ && !facts.has_plate) return gain(series, kPoorlyCrossed, kLeftByPolarisation);
  constexpr double kSurveySeconds = 180 * 86400;
  if (facts.spins > 0 || !knows_speed || duration_s < kSurveySeconds) return gain(series, kPoorlyCrossed);
  // Should a whole survey be poorly crossed after all, plain offsets must still remove what they add.
  const double harm = 1 / kPoorlyCrossed - mean_over_modes(series, [](double p) { return 1 / p; });
  return std::max(gain(series, kWellCrossed), harm / pixels);
}

double PriorGain::estimate(const Comm& comm) const {
  double samples = 0, seconds = 0, sum = 0;
  for (const auto& [facts, count] : samples_) {
    samples += count;
    seconds += count * facts.sample_time_s * std::max(facts.spins, 1);
  }
  const double duration_s = comm.sum(seconds) / static_cast<double>(detectors_);
  for (const auto& [facts, count] : samples_) sum += count * estimate_for(facts, duration_s);
  return comm.sum(sum) / comm.sum(samples);
}

}  // namespace ringscan
