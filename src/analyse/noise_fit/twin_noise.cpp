#include "analyse/noise_fit/twin_noise.hpp"

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// Adds the correlated noise to the white deviates in `drawn`, and scales the sum into `values`.
RINGSCAN_DISPATCHED void add_and_scale(std::span<const float> correlated, float level,
                                       float* __restrict drawn, float* __restrict values) {
  for (std::size_t i = 0; i < correlated.size(); ++i) {
    drawn[i] += correlated[i];
    values[i] = level * drawn[i];
  }
}

}  // namespace

TwinNoise::Generator& TwinNoise::generator_of(const Segment& segment) {
  const std::size_t length = segment.spins > 1 ? correlated_.size() : 0;
  return generators_[{segment.detector, segment.sample_time_s, segment.spins, length}];
}

// Series of rings are only a little longer than the periodogram can see, which keeps them cheap.
std::span<const float> TwinNoise::correlated(std::size_t number) {
  constexpr int kSeriesSegments = 4 * Periodogram::kRun;
  const Segment& segment = timeline().segments[number];
  const NoiseSpectrum& spectrum = model_[segment.detector].spectrum;
  stream_.detector = static_cast<std::uint32_t>(segment.detector);
  correlated_.resize(timeline().samples_of(number).size());
  Generator& generator = generator_of(segment);
  if (spectrum.is_white()) {
    std::ranges::fill(correlated_, 0);
  } else if (segment.spins == 1) {
    const Slab span_s = survey_.span_s;
    if (!generator.samples)
      generator.samples.emplace(spectrum, 1 / segment.sample_time_s,
                                std::llround(2 * static_cast<double>(span_s.size()) / segment.sample_time_s));
    const double start_s = segment.start_s - static_cast<double>(span_s.begin);
    generator.samples->fill(stream_, std::llround(start_s / segment.sample_time_s), correlated_);
  } else {
    if (!generator.rings) {
      ScanStrategy scan;
      scan.samples_per_ring = static_cast<int>(correlated_.size());
      scan.spins_per_ring = segment.spins;
      scan.spin_period_s = segment.sample_time_s * scan.samples_per_ring;
      const int series =
          segment.series_length > 0 ? std::min(segment.series_length, kSeriesSegments) : kSeriesSegments;
      NoiseModel model = make_noise_model(spectrum, scan, series, NoiseMethod::automatic, false);
      if (model.method == NoiseMethod::samples) model.method = NoiseMethod::blocks;
      generator.rings = make_correlated_noise(Comm(MPI_COMM_SELF), model, {});
    }
    if (std::exchange(generator.started, stream_) != stream_) generator.rings->start(stream_);
    generator.rings->fill(segment.index, {correlated_, {}});
  }
  return correlated_;
}

Values TwinNoise::values(std::size_t number) {
  const Segment& segment = timeline().segments[number];
  const std::size_t length = correlated(number).size();
  drawn_.resize(length);
  values_.resize(length);
  fill_normal(stream_.with(Draw::white, segment.index), 0, drawn_);
  const double scale = model_[segment.detector].scale, level = survey_.segments[number].level;
  add_and_scale(correlated_, static_cast<float>(scale * level), drawn_.data(), values_.data());
  if (!survey_.segments[number].is_even) {
    place(number, placement_);
    // A flagged sample's white level may be a placeholder, which the filter would spread.
    for (std::size_t i = 0; i < length; ++i) {
      const double excess = placement_.pixel[i] < 0 ? 0 : placement_.white.of_sample[i] - level;
      values_[i] += static_cast<float>(scale * excess * (drawn_[i] - correlated_[i]));
    }
  }
  if (roll_offs_[segment.detector].exists()) filter(segment);
  return SegmentValues<float>{values_};
}

void TwinNoise::filter(const Segment& segment) {
  const std::size_t length = values_.size();
  HarmonicBasis& basis = bases_.try_emplace(length, static_cast<int>(length), false).first->second;
  std::vector<double>& gains = generator_of(segment).gains;
  if (gains.size() != length) {
    gains.resize(length);
    for (int64_t h = 0; h < std::ssize(gains); ++h) {
      const double passed = roll_offs_[segment.detector].passed(basis.frequency(h) / segment.sample_time_s);
      gains[h] = std::sqrt(passed) / basis.squared_norm(h);
    }
  }
  harmonics_.resize(length);
  basis.analyse<float>(values_, harmonics_);
  std::ranges::transform(harmonics_, gains, harmonics_.begin(), std::multiplies());
  std::ranges::copy(basis.synthesise<float>(harmonics_), values_.begin());
}

}  // namespace ringscan
