#include "simulate/optics/sample_mean.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/dispatch.hpp"
#include "base/error.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

using Tap = SampleMean::Tap;

// A sample draws on its own step's instant, and on this many to either side.
constexpr int kReach = 6;
constexpr int kSharedTaps = 2 * kReach + 1;
constexpr int kMostGaussPoints = 32;

// Returns Gauss and Legendre's rule on each of `panels` equal parts of a sample, in which the plate turns Q +
// i U by `modulation`.
std::vector<Tap> gauss_rule(int points, int64_t panels, double modulation) {
  std::vector<Tap> taps;
  for (int k = 0; k < points; ++k) {
    double root = std::cos(kPi * (k + 0.75) / (points + 0.5)), slope = 1;
    for (int newton_step = 0; newton_step < 6; ++newton_step) {
      const double value = std::legendre(points, root);
      slope = points * (root * value - std::legendre(points - 1, root)) / (root * root - 1);
      root -= value / slope;
    }
    const double weight = 1 / ((1 - root * root) * slope * slope * static_cast<double>(panels));
    for (int64_t panel = 0; panel < panels; ++panel) {
      const double time = (static_cast<double>(panel) + (1 + root) / 2) / static_cast<double>(panels) - 0.5;
      taps.push_back({points * panels == 1 ? 0 : time, weight, std::polar(weight, modulation * time)});
    }
  }
  return taps;
}

// Averages Lagrange's polynomial through the shared instants by the rule `exact`, for the sample at `place`
// within its step. An instant lies at the middle of its step.
std::vector<Tap> shared_rule(int64_t step, int64_t place, std::span<const Tap> exact) {
  std::vector<Tap> taps;
  for (int k = -kReach; k <= kReach; ++k)
    taps.push_back({static_cast<double>(k * step - place) + static_cast<double>(step - 1) / 2, 0, 0});
  for (Tap& tap : taps) {
    for (const Tap& point : exact) {
      double share = 1;
      for (const Tap& other : taps)
        share *= &other == &tap ? 1 : (point.time - other.time) / (tap.time - other.time);
      tap.fixed_weight += share * point.fixed_weight;
      tap.polarised_weight += share * point.polarised_weight;
    }
  }
  return taps;
}

// Returns the variance of what a rule gets wrong of the mean over `duration` samples, with all frequencies
// times `scale`.
double rule_error(std::span<const Tap> taps, std::span<const ScanWave> waves, double duration,
                  double modulation, double scale = 1) {
  double variance = 0;
  for (const ScanWave& wave : waves) {
    for (const double frequency : {scale * wave.radians_a_sample, -scale * wave.radians_a_sample}) {
      std::complex<double> fixed = -sinc(duration * frequency / 2);
      std::complex<double> polarised = -sinc(duration * (frequency + modulation) / 2);
      for (const Tap& tap : taps) {
        const std::complex phase = std::polar(1.0, frequency * tap.time);
        fixed += tap.fixed_weight * phase;
        polarised += tap.polarised_weight * phase;
      }
      variance +=
          (wave.fixed_variance * std::norm(fixed) + wave.polarised_variance * std::norm(polarised)) / 2;
    }
  }
  return variance;
}

// Adds to each sum i the weighted instants from i on.
template <int Taps>
[[gnu::always_inline]] inline void apply_taps(const Tap* taps, const float* fixed, const float* cosine,
                                              const float* sine, int64_t count, float* __restrict fixed_sums,
                                              float* __restrict cosine_sums, float* __restrict sine_sums) {
  std::array<float, Taps> plain, real, imaginary;
  for (int k = 0; k < Taps; ++k) {
    plain[k] = static_cast<float>(taps[k].fixed_weight);
    real[k] = static_cast<float>(taps[k].polarised_weight.real());
    imaginary[k] = static_cast<float>(taps[k].polarised_weight.imag());
  }
  for (int64_t i = 0; i < count; ++i) {
    float sum = 0;
    for (int k = 0; k < Taps; ++k) sum += plain[k] * fixed[i + k];
    fixed_sums[i] += sum;
  }
  if (cosine == nullptr) return;
  for (int64_t i = 0; i < count; ++i) {
    float cosine_sum = 0, sine_sum = 0;
    for (int k = 0; k < Taps; ++k) {
      cosine_sum += real[k] * cosine[i + k];
      cosine_sum += imaginary[k] * sine[i + k];
      sine_sum += real[k] * sine[i + k];
      sine_sum -= imaginary[k] * cosine[i + k];
    }
    cosine_sums[i] += cosine_sum;
    sine_sums[i] += sine_sum;
  }
}

// `taps` must have one tap, or `kSharedTaps` of them.
RINGSCAN_DISPATCHED void add_weighed(std::span<const Tap> taps, const BeamSignal& signal, BeamSignal& sums) {
  const float* cosine = signal.cosine.empty() ? nullptr : signal.cosine.data();
  if (taps.size() == 1) {
    apply_taps<1>(taps.data(), signal.fixed.data(), cosine, signal.sine.data(), std::ssize(sums.fixed),
                  sums.fixed.data(), sums.cosine.data(), sums.sine.data());
  } else {
    apply_taps<kSharedTaps>(taps.data(), signal.fixed.data(), cosine, signal.sine.data(),
                            std::ssize(sums.fixed), sums.fixed.data(), sums.cosine.data(), sums.sine.data());
  }
}

}  // namespace

SampleMean::SampleMean(const ScanStrategy& scan, std::span<const ScanWave> waves, bool smooth,
                       double allowed) {
  const double duration = scan.smears ? 1 : 0, modulation = duration * scan.modulation_in_sample();
  const auto plate_panels = static_cast<int64_t>(1 + std::abs(modulation) / kMostGaussPoints);
  const std::vector<Tap> exact = gauss_rule(scan.smears ? kMostGaussPoints : 1, plate_panels, modulation);
  for (const int64_t step : {64, 48, 32, 24, 16, 12, 8, 6, 5, 4, 3, 2, 1}) {
    if (!smooth || (step == 1 && !scan.smears)) break;
    // The first sample of a step lies farthest from an instant.
    error_variance_ = rule_error(shared_rule(step, 0, exact), waves, duration, modulation);
    if (error_variance_ > allowed) continue;
    step_ = step;
    for (int64_t place = 0; place < step; ++place) rules_.push_back(shared_rule(step, place, exact));
    return;
  }

  constexpr int64_t kMostPanels = 1 << 12;
  for (int64_t points = 1, panels = 1; panels <= kMostPanels;
       points < kMostGaussPoints ? ++points : panels += 1 + panels / 8) {
    // The mean of the panels errs by no more than one of them, which is a sample of slower waves.
    const double scale = 1 / static_cast<double>(panels);
    error_variance_ = rule_error(gauss_rule(static_cast<int>(points), 1, scale * modulation), waves, duration,
                                 scale * modulation, scale);
    if (error_variance_ > allowed && scan.smears) continue;
    rules_ = {gauss_rule(static_cast<int>(points), panels, modulation)};
    return;
  }
  throw InputError(
      "a sample would have to be averaged over more than {} directions; sample faster, or set beam.smear = "
      "false",
      kMostGaussPoints * kMostPanels);
}

void SampleMean::take(Slab samples, const Read& read, BeamSignal& mean) const {
  if (step_ > 0) return take_shared(samples, read, mean);
  for (const Tap& tap : rules_.front()) {
    const BeamSignal& signal = read({samples, 1, tap.time});
    if (&tap == rules_.front().data()) mean.zero(samples.size(), !signal.cosine.empty());
    add_weighed({&tap, 1}, signal, mean);
  }
}

void SampleMean::take_shared(Slab samples, const Read& read, BeamSignal& mean) const {
  // Whole vectors of steps are made, so that a sample is rounded alike wherever it lies among them.
  constexpr int64_t kVector = 16;
  const int64_t first_step = samples.begin / step_;
  const int64_t steps = ((samples.end - 1) / step_ - first_step + kVector) / kVector * kVector;
  const BeamSignal& signal =
      read({{first_step, first_step + steps + kSharedTaps - 1}, step_, rules_.front().front().time});
  const bool polarised = !signal.cosine.empty();
  mean.zero(samples.size(), polarised);
  BeamSignal at_place;
  for (int64_t place = 0; place < step_; ++place) {
    at_place.zero(steps, polarised);
    add_weighed(rules_[place], signal, at_place);
    const int64_t first = first_step * step_ + place - samples.begin;
    for (Array<float> BeamSignal::*part : {&BeamSignal::fixed, &BeamSignal::cosine, &BeamSignal::sine}) {
      const float* from = (at_place.*part).data();
      float* to = (mean.*part).data();
      const int64_t end = std::ssize(mean.*part);
      for (int64_t n = first < 0 ? 1 : 0, i = first + n * step_; i < end; ++n, i += step_) to[i] = from[n];
    }
  }
}

}  // namespace ringscan
