#include "simulate/optics/sample_mean.hpp"

#include <algorithm>
#include <cmath>

#include "base/dispatch.hpp"
#include "base/error.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

using Tap = SampleMean::Tap;

constexpr int kMostGaussPoints = 32;
constexpr int64_t kPeriod = PeriodFilter::kSamples, kSharedTaps = ScanInterpolation::kTaps;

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

// Returns the variance of what a rule gets wrong of the mean over a sample, with all frequencies times
// `scale`.
double rule_error(std::span<const Tap> taps, std::span<const ScanWave> waves, double modulation,
                  double scale) {
  double variance = 0;
  for (const ScanWave& wave : waves) {
    for (const double frequency : {scale * wave.radians_a_sample, -scale * wave.radians_a_sample}) {
      std::complex<double> fixed = -sinc(frequency / 2), polarised = -sinc((frequency + modulation) / 2);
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

RINGSCAN_DISPATCHED void add_multiple(float weight, std::span<const float> values, float* __restrict sums) {
  for (std::size_t i = 0; i < values.size(); ++i) sums[i] += weight * values[i];
}

// Adds the real part of `weight` (cosine + i sine) to `sums`.
RINGSCAN_DISPATCHED void add_real_part(std::complex<float> weight, const BeamSignal& signal,
                                       float* __restrict sums) {
  const float *cosine = signal.cosine.data(), *sine = signal.sine.data();
  for (std::size_t i = 0, count = signal.cosine.size(); i < count; ++i)
    sums[i] += weight.real() * cosine[i] - weight.imag() * sine[i];
}

// Does as `add_real_part`, but first turns each value back by the plate's phase.
RINGSCAN_DISPATCHED void add_turned_part(std::complex<float> weight, const BeamSignal& signal,
                                         RotorPhases plate, float* __restrict sums) {
  const float *cosine = signal.cosine.data(), *sine = signal.sine.data();
  for (std::size_t i = 0, count = signal.cosine.size(); i < count; ++i) {
    const auto c = static_cast<float>(plate.cosine[i]), s = static_cast<float>(plate.sine[i]);
    sums[i] += weight.real() * (c * cosine[i] + s * sine[i]) - weight.imag() * (c * sine[i] - s * cosine[i]);
  }
}

// The imaginary part of a product with a weight is the real part of that with the result.
std::complex<float> for_imaginary_part(std::complex<float> weight) {
  return {weight.imag(), -weight.real()};
}

Slab periods_of(Slab samples) {
  return {samples.begin / kPeriod, (samples.end + kPeriod - 1) / kPeriod};
}

}  // namespace

SampleMean::SampleMean(const ScanStrategy& scan, std::span<const ScanWave> waves, bool smooth, bool polarised,
                       double allowed)
    : plate_start_(4 * scan.plate_phase_deg / 360), plate_rate_(scan.modulation_in_sample() / (2 * kPi)) {
  choose_own_instants(scan, waves, allowed);
  if (!smooth) return;
  filter_.streams = polarised && plate_rate_ != 0 ? 3 : 1;
  choose_shared_instants(scan, waves, allowed);
}

void SampleMean::choose_own_instants(const ScanStrategy& scan, std::span<const ScanWave> waves,
                                     double allowed) {
  taps_ = gauss_rule(1, 1, 0);
  if (!scan.smears) return;
  const double modulation = scan.modulation_in_sample();
  constexpr int64_t kMostPanels = 1 << 12;
  for (int64_t points = 1, panels = 1; panels <= kMostPanels;
       points < kMostGaussPoints ? ++points : panels += 1 + panels / 8) {
    // The mean of the panels errs by no more than one of them, which is a sample of slower waves.
    const double scale = 1 / static_cast<double>(panels);
    error_variance_ = rule_error(gauss_rule(static_cast<int>(points), 1, scale * modulation), waves,
                                 scale * modulation, scale);
    if (error_variance_ > allowed) continue;
    taps_ = gauss_rule(static_cast<int>(points), panels, modulation);
    return;
  }
  throw InputError(
      "a sample would have to be averaged over more than {} directions; sample faster, or set beam.smear = "
      "false",
      kMostGaussPoints * kMostPanels);
}

void SampleMean::choose_shared_instants(const ScanStrategy& scan, std::span<const ScanWave> waves,
                                        double allowed) {
  const std::vector<ScanWave> spectrum = spectrum_along_scan(waves, scan);
  const auto with = [&](int64_t instants) {
    return ScanInterpolation(spectrum, static_cast<double>(kPeriod) / static_cast<double>(instants),
                             allowed / 100);
  };
  // Sharing must save some instants. Where a sample needs many, Gauss's rule wastes few.
  int64_t too_few = 0, enough = std::min<int64_t>(std::ssize(taps_), 8) * kPeriod * 7 / 8;
  if (with(enough).error_variance() > allowed) return;
  while (enough - too_few > 1) {
    const int64_t middle = (too_few + enough) / 2;
    (with(middle).error_variance() > allowed ? too_few : enough) = middle;
  }
  filter_.instants = enough;
  const ScanInterpolation interpolation = with(enough);
  error_variance_ = interpolation.error_variance();
  design_filter(scan, interpolation);
}

// A sample's weights are the mean of those that interpolate within it. The plate goes on turning Q + i U
// between an instant and the time that is interpolated.
void SampleMean::design_filter(const ScanStrategy& scan, const ScanInterpolation& interpolation) {
  constexpr int64_t kGroup = PeriodFilter::kGroup;
  const Instants times = nodes({0, 1});
  const double modulation = 2 * kPi * plate_rate_;
  const auto panels = static_cast<int64_t>(1 + 1 / times.step + std::abs(modulation) / 3);
  const std::vector<Tap> rule = scan.smears ? gauss_rule(8, panels, 0) : gauss_rule(1, 1, 0);
  const int64_t count = filter_.instants;
  filter_.span = (kGroup * count + kPeriod - 1) / kPeriod + kSharedTaps;
  std::vector<double> weights(kPeriod * filter_.streams * filter_.span, 0);
  for (int64_t sample = 0; sample < kPeriod; ++sample) {
    const int64_t group = sample / kGroup;
    filter_.first[group] = group * kGroup * count / kPeriod;
    double* own = &weights[group * filter_.streams * filter_.span * kGroup + sample % kGroup];
    for (const Tap& point : rule) {
      const double time = static_cast<double>(sample) + point.time, place = (time + 0.5) / times.step;
      const auto first = static_cast<int64_t>(place);
      const std::vector<double> taps = interpolation.weights(place - static_cast<double>(first));
      for (int64_t k = first; k < first + kSharedTaps; ++k) {
        const double weight = point.fixed_weight * taps[k - first];
        const double turn = modulation * (time - times.offset - static_cast<double>(k) * times.step);
        const std::array parts{weight, weight * std::cos(turn), weight * std::sin(turn)};
        for (int64_t stream = 0; stream < filter_.streams; ++stream)
          own[(stream * filter_.span + k - filter_.first[group]) * kGroup] += parts[stream];
      }
    }
  }
  filter_.weights.assign(weights.begin(), weights.end());
}

Instants SampleMean::nodes(Slab samples) const {
  if (!shares()) return {samples};
  const Slab periods = periods_of(samples);
  const double step = static_cast<double>(kPeriod) / static_cast<double>(filter_.instants);
  return {{periods.begin * filter_.instants, periods.end * filter_.instants + kSharedTaps + 1},
          step,
          -0.5 - (kSharedTaps / 2.0 - 1) * step};
}

double SampleMean::trace_share() const {
  const double share = static_cast<double>(filter_.streams * filter_.instants) / kPeriod;
  return shares() && share <= 0.5 ? share : 1;
}

int64_t SampleMean::trace_size(Slab samples) const {
  return traces_instants() ? filter_.streams * nodes(samples).numbers.size() : samples.size();
}

void SampleMean::take(Slab samples, const Read& read, BeamSignal& signal) {
  if (shares()) return read(nodes(samples), signal);
  for (const Tap& tap : taps_) {
    read({samples, 1, tap.time}, at_tap_);
    if (&tap == taps_.data()) signal.zero(samples.size(), !at_tap_.cosine.empty());
    const std::complex<float> weight(std::conj(tap.polarised_weight));
    add_multiple(static_cast<float>(tap.fixed_weight), at_tap_.fixed, signal.fixed.data());
    add_real_part(weight, at_tap_, signal.cosine.data());
    add_real_part(for_imaginary_part(weight), at_tap_, signal.sine.data());
  }
}

void SampleMean::add_to_trace(Slab samples, const BeamSignal& signal, double intensity,
                              std::complex<double> polarisation, std::span<float> trace) {
  const Instants times = nodes(samples);
  const int64_t count = times.numbers.size();
  const bool filters = shares() && !traces_instants();
  if (filters) {
    streams_.resize(filter_.streams * count);
    std::fill_n(streams_.data(), streams_.size(), 0.0F);
  }
  float* sums = filters ? streams_.data() : trace.data();
  const std::complex<float> weight(polarisation);
  add_multiple(static_cast<float>(intensity), signal.fixed, sums);
  if (plate_rate_ == 0 || signal.cosine.empty()) {
    add_real_part(weight, signal, sums);
  } else {
    const double first = static_cast<double>(times.numbers.begin) * times.step + times.offset;
    const RotorPhases plate =
        plate_.phases(plate_start_ + plate_rate_ * first, plate_rate_ * times.step, count);
    add_turned_part(weight, signal, plate, shares() ? sums + count : sums);
    if (shares()) add_turned_part(for_imaginary_part(weight), signal, plate, sums + 2 * count);
  }
  if (filters) add_filtered(samples, streams_, trace);
}

void SampleMean::add_samples(Slab samples, std::span<const float> trace, std::span<float> values) {
  traces_instants() ? add_filtered(samples, trace, values) : add_multiple(1, trace, values.data());
}

void SampleMean::add_filtered(Slab samples, std::span<const float> streams, std::span<float> values) {
  const Slab periods = periods_of(samples);
  filtered_.resize(periods.size() * kPeriod);
  filter_.apply(streams.data(), std::ssize(streams) / filter_.streams, periods.size(), filtered_.data());
  add_multiple(1, std::span(filtered_).subspan(samples.begin % kPeriod, samples.size()), values.data());
}

}  // namespace ringscan
