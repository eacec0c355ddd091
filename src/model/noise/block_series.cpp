#include "model/noise/block_series.hpp"

#include <algorithm>
#include <array>
#include <map>

#include "base/dispatch.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

// The following constants fix the realisation that a seed gives, so they never change.
constexpr int kRateBits = 3;
constexpr int kRateStep = 1 << kRateBits;
constexpr int kWindow = 4096;  // One transform takes so many deviates.
constexpr int kReach = 256;    // A filter has so many taps on either side of its centre.
constexpr int kBlock = kWindow - 2 * kReach;
constexpr int kNodes = 12;  // The interpolation between bands has so many nodes.

std::size_t filtered_bands(int64_t length) {
  std::size_t count = 0;
  while (length >> (kRateBits * count) > kWindow) ++count;
  return count;
}

// Returns the share of its power that a band hands over to the band above. It rises from 0 to 1 between 0.05
// and 0.25 of the band's rate, and is smooth so that short filters follow it.
double handed_up(double cycles_per_sample) {
  const double x = std::clamp((cycles_per_sample - 0.05) / 0.2, 0.0, 1.0);
  return std::pow(std::sin(kPi / 2 * x * x * x * x * (35 + x * (-84 + x * (70 - 20 * x)))), 2);
}

// Returns what a band and those below it carry together, as the power of a sample at the band's own rate.
double power_from_band(const SeriesSpectrum& spectrum, std::size_t level, double cycles_per_sample) {
  const double slowing = std::pow(kRateStep, level);
  return spectrum.power(cycles_per_sample / slowing) / slowing *
         (level == 0 ? 1 : 1 - handed_up(cycles_per_sample));
}

// The band's amplitudes, smoothed just enough that the filter ends at its reach. FFTW is twice as fast on
// z_j = x_2j + i x_2j+1 as on the real x, and then Z_k becomes a_k Z_k + i b_k conj(Z_-k). Returns a, then b.
Array<float> band_gains(const SeriesSpectrum& spectrum, std::size_t level) {
  Array<double> values(kWindow / 2 + 1);
  const FftPlan cosines(
      fftw_plan_r2r_1d(kWindow / 2 + 1, values.data(), values.data(), FFTW_REDFT00, FFTW_ESTIMATE));
  for (int k = 0; k <= kWindow / 2; ++k) {
    const double cycles = static_cast<double>(k) / kWindow;
    values[k] = std::sqrt(power_from_band(spectrum, level, cycles) * handed_up(kRateStep * cycles));
  }
  fftw_execute(cosines.get());
  for (int tap = kReach / 2; tap <= kWindow / 2; ++tap)
    values[tap] *= tap > kReach ? 0 : std::pow(std::sin(kPi * tap / (kReach + 1)), 2);
  fftw_execute(cosines.get());
  Array<float> gains(2 * kWindow);
  for (int i = 0; i < kWindow; ++i) {
    const int k = i / 2;
    const double own = values[k] / kWindow / kWindow, mirrored = values[kWindow / 2 - k] / kWindow / kWindow;
    gains[i] = static_cast<float>(own + mirrored - (own - mirrored) * std::sin(2 * kPi * k / kWindow));
    gains[kWindow + i] = static_cast<float>((own - mirrored) * std::cos(2 * kPi * k / kWindow));
  }
  return gains;
}

// Lagrange's weights between the two middle nodes. Their error vanishes as a high power of the frequency, so
// the great power of a steep spectrum's slowest modes leaves no images.
constexpr auto kLagrangeWeights = [] {
  std::array<std::array<float, kRateStep>, kNodes> weights{};
  for (int node = 0; node < kNodes; ++node) {
    for (int phase = 0; phase < kRateStep; ++phase) {
      const double place = (kNodes - 2) / 2.0 + static_cast<double>(phase) / kRateStep;
      double weight = 1;
      for (int other = 0; other < kNodes; ++other) {
        if (other != node) weight *= (place - other) / (node - other);
      }
      weights[node][phase] = static_cast<float>(weight);
    }
  }
  return weights;
}();

// Only differences from a middle node are weighted, so that a large offset is rounded once.
RINGSCAN_DISPATCHED void add_slower_bands(const float* own, const float* slower, float* __restrict block) {
  constexpr int kSteps = kBlock / kRateStep;
  for (int step = 0; step < kSteps; ++step) {
#pragma GCC unroll 8
    for (int phase = 0; phase < kRateStep; ++phase) {
      float sum = 0;
#pragma GCC unroll 12
      for (int node = 0; node < kNodes; ++node)
        sum += kLagrangeWeights[node][phase] * (slower[step + node] - slower[step + kNodes / 2]);
      const int i = step * kRateStep + phase;
      block[i] = (own[i] + sum) + slower[step + kNodes / 2];
    }
  }
}

// `harmonics` ends with a copy of its first pair.
RINGSCAN_DISPATCHED void apply_gains(const float* gains, const float* harmonics, float* __restrict filtered) {
  for (int i = 0; i < kWindow; ++i)
    filtered[i] = gains[i] * harmonics[i] + gains[kWindow + i] * harmonics[kWindow + 1 - i];
}

}  // namespace

BlockSeries::BlockSeries(const SeriesSpectrum& spectrum, int64_t length)
    : length_(length),
      bands_(filtered_bands(length)),
      period_(std::llround(static_cast<double>(length) / std::pow(kRateStep, bands_.size()))),
      slowest_(period_,
               [&](int64_t k) {
                 return power_from_band(spectrum, bands_.size(), static_cast<double>(k) / period_);
               }),
      filters_(filters_for(spectrum, bands_.size())) {
  for (Band& band : bands_) band.block.resize(kBlock);
}

BlockSeries::Filters::Filters(const SeriesSpectrum& spectrum, std::size_t bands)
    : work(kWindow),
      transformed(kWindow + 2),
      forward(fftwf_plan_dft_1d(kWindow / 2, as_fftw(work.data()), as_fftw(transformed.data()), FFTW_FORWARD,
                                FFTW_ESTIMATE)),
      backward(fftwf_plan_dft_1d(kWindow / 2, as_fftw(work.data()), as_fftw(transformed.data()),
                                 FFTW_BACKWARD, FFTW_ESTIMATE)) {
  for (std::size_t level = 0; level < bands; ++level) gains.push_back(band_gains(spectrum, level));
}

std::shared_ptr<BlockSeries::Filters> BlockSeries::filters_for(const SeriesSpectrum& spectrum,
                                                               std::size_t bands) {
  thread_local std::map<std::pair<SeriesSpectrum, std::size_t>, std::weak_ptr<Filters>> made;
  std::weak_ptr<Filters>& known = made[{spectrum, bands}];
  std::shared_ptr<Filters> filters = known.lock();
  if (!filters) known = filters = std::make_shared<Filters>(spectrum, bands);
  return filters;
}

void BlockSeries::fill(const RandomStream& stream, int64_t first, std::span<float> samples) {
  while (!samples.empty()) {
    const RandomStream wanted = stream.with(Draw::slowest_band, first / length_);
    if (stream_ != wanted) {
      for (Band& band : bands_) band.held = -1;
      stream_ = wanted;
    }
    const int64_t count = std::min(length_ - first % length_, std::ssize(samples));
    read(0, first % length_, samples.first(count));
    first += count;
    samples = samples.subspan(count);
  }
}

void BlockSeries::read(std::size_t level, int64_t first, std::span<float> samples) {
  if (level == bands_.size()) {
    const float* pairs = slowest_.draw(*stream_);
    for (int64_t i = 0; i < std::ssize(samples); ++i) samples[i] = pairs[2 * ((first + i) % period_)];
    return;
  }
  while (!samples.empty()) {
    if (bands_[level].held != first / kBlock) make_block(level, first / kBlock);
    const int64_t count = std::min(kBlock - first % kBlock, std::ssize(samples));
    std::copy_n(&bands_[level].block[first % kBlock], count, samples.begin());
    first += count;
    samples = samples.subspan(count);
  }
}

// Filters and interpolation look only ahead. That shifts the bands against each other, which is harmless as
// they are stationary and independent, and no sample has a negative number.
void BlockSeries::make_block(std::size_t level, int64_t block) {
  std::array<float, kBlock / kRateStep + kNodes - 1> slower;
  read(level + 1, block * (kBlock / kRateStep), slower);
  Band& band = bands_[level];
  draw_deviates(level, block * kBlock);
  Filters& filters = *filters_;
  fftwf_execute(filters.forward.get());
  std::copy_n(filters.transformed.begin(), 2, filters.transformed.begin() + kWindow);
  apply_gains(filters.gains[level].data(), filters.transformed.data(), filters.work.data());
  fftwf_execute(filters.backward.get());
  add_slower_bands(&filters.transformed[kReach], slower.data(), band.block.data());
  band.held = block;
}

// A band's deviates run on from series to series, and through as many of a stream's parts as they need.
void BlockSeries::draw_deviates(std::size_t level, int64_t first) {
  constexpr int64_t kPerPart = int64_t{1} << 33;
  constexpr int64_t kPartsPerBand = 1 << 27;
  first += stream_->part * ((length_ >> (kRateBits * level)) / kWindow + 2) * kWindow;
  for (std::span<float> left = filters_->work; !left.empty();) {
    const int64_t count = std::min(kPerPart - first % kPerPart, std::ssize(left));
    fill_normal(stream_->with(Draw::filtered_band, level * kPartsPerBand + first / kPerPart),
                first % kPerPart, left.first(count));
    first += count;
    left = left.subspan(count);
  }
}

double BlockSeries::memory_bytes(int64_t length) {
  constexpr double kSlowestBandAndWork = 4e5;  // This allows for a period that FFTW finds awkward.
  return kSlowestBandAndWork + 4.0 * (2 * kWindow + kBlock) * filtered_bands(length);
}

}  // namespace ringscan
