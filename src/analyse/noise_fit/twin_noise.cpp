#include "analyse/noise_fit/twin_noise.hpp"

#include "analyse/noise_fit/periodogram.hpp"

namespace ringscan {

// Series of rings are only a little longer than the periodogram can see, which keeps them cheap.
void TwinNoise::fill_correlated(const Segment& segment, const RandomStream& stream) {
  constexpr int kSeriesSegments = 4 * Periodogram::kRun;
  const NoiseSpectrum& spectrum = model_[segment.detector].spectrum;
  const std::size_t length = segment.spins > 1 ? correlated_.size() : 0;
  Generator& generator = generators_[{segment.detector, segment.sample_time_s, segment.spins, length}];
  if (segment.spins == 1) {
    if (!generator.samples)
      generator.samples.emplace(
          spectrum, 1 / segment.sample_time_s,
          std::llround(2 * static_cast<double>(span_s_.size()) / segment.sample_time_s));
    const double start_s = segment.start_s - static_cast<double>(span_s_.begin);
    return generator.samples->fill(stream, std::llround(start_s / segment.sample_time_s), correlated_);
  }
  if (!generator.rings) {
    ScanStrategy scan;
    scan.samples_per_ring = static_cast<int>(length);
    scan.spins_per_ring = segment.spins;
    scan.spin_period_s = segment.sample_time_s * static_cast<double>(length);
    const int series =
        segment.series_length > 0 ? std::min(segment.series_length, kSeriesSegments) : kSeriesSegments;
    NoiseModel model = make_noise_model(spectrum, scan, series, NoiseMethod::automatic, false);
    if (model.method == NoiseMethod::samples) model.method = NoiseMethod::blocks;
    generator.rings = make_correlated_noise(Comm(MPI_COMM_SELF), model, {});
  }
  if (std::exchange(generator.started, stream) != stream) generator.rings->start(stream);
  generator.rings->fill(segment.index, {correlated_, {}});
}

std::span<double> TwinNoise::series(std::size_t number) {
  const Segment& segment = timeline().segments[number];
  const DetectorNoise& noise = model_[segment.detector];
  streams_.place(number, placement_);
  const std::size_t length = placement_.pixel.size();
  stream_.detector = static_cast<std::uint32_t>(segment.detector);
  white_.resize(length);
  fill_normal(stream_.with(Draw::white, segment.index), 0, white_);
  correlated_.assign(length, 0);
  if (!noise.spectrum.is_white()) fill_correlated(segment, stream_);
  values_.resize(length);
  const WhiteLevel& level = placement_.white;
  for (std::size_t i = 0; i < length; ++i) {
    const double sigma = level.of_sample.empty() ? level.sigma : level.of_sample[i];
    // A flagged sample's white level may be a placeholder, which the filter would spread.
    const double white = placement_.pixel[i] < 0 ? levels_[number] : sigma;
    values_[i] = noise.scale * (white * white_[i] + levels_[number] * correlated_[i]);
  }
  if (roll_offs_[segment.detector].exists()) filter(segment);
  for (std::size_t i = 0; i < length; ++i) {
    if (placement_.pixel[i] < 0) values_[i] = 0;
  }
  return values_;
}

void TwinNoise::filter(const Segment& segment) {
  const std::size_t length = values_.size();
  HarmonicBasis& basis = bases_.try_emplace(length, static_cast<int>(length), false).first->second;
  harmonics_.resize(length);
  basis.analyse<double>(values_, harmonics_);
  for (int64_t h = 0; h < std::ssize(harmonics_); ++h) {
    const double passed = roll_offs_[segment.detector].passed(basis.frequency(h) / segment.sample_time_s);
    harmonics_[h] *= std::sqrt(passed) / basis.squared_norm(h);
  }
  std::ranges::copy(basis.synthesise<double>(harmonics_), values_.begin());
}

}  // namespace ringscan
