#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "base/array.hpp"
#include "base/random.hpp"
#include "model/noise/periodic_draw.hpp"
#include "model/noise/series_spectrum.hpp"

namespace ringscan {

/// The correlated noise of one detector's raw samples, in units of a raw sample's white noise. A sample
/// depends on the stream and its own number alone, so any rank makes any range, in any order, bit for bit.
///
/// The spectrum is cut smoothly into bands, each sampled 8 times more slowly than the one above. A band is
/// white deviates through a short filter, plus the bands below it, interpolated. The slowest is periodic with
/// the series, and gives it the lowest frequency that one FFT of all its samples would.
///
/// In the last 2% below the Nyquist frequency the spectrum errs by up to 0.1% times the slope, and the mean
/// of a series is only nearly zero.
class BlockSeries {
 public:
  /// The samples of all series together stay below this.
  static constexpr double kMostSamples = 0x1p56;

  /// Independent series of `length` samples follow each other.
  BlockSeries(const NoiseSpectrum& spectrum, double rate_hz, int64_t length)
      : BlockSeries(SeriesSpectrum{spectrum, rate_hz}, length) {}
  /// The samples of this series are the knots of `spectrum`, or its remainder.
  BlockSeries(const SeriesSpectrum& spectrum, int64_t length);

  /// Overwrites `samples` with those from number `first` on. Ranges are cheapest in order.
  void fill(const RandomStream& stream, int64_t first, std::span<float> samples);

  static double memory_bytes(int64_t length);

 private:
  struct Band {
    Array<float> block;  ///< The band's latest block, with the slower bands in it.
    int64_t held = -1;   ///< The number of the block that is held.
  };

  /// Series of one spectrum and length share their filters, which keeps those in the cache. Series that one
  /// thread made must therefore be used by one thread at a time.
  struct Filters {
    Filters(const SeriesSpectrum& spectrum, std::size_t bands);

    std::vector<Array<float>> gains;  ///< The gains of each band's filter.
    Array<float> work, transformed;   ///< Both transforms go from `work` to `transformed`.
    FloatFftPlan forward, backward;
  };
  static std::shared_ptr<Filters> filters_for(const SeriesSpectrum& spectrum, std::size_t bands);

  void read(std::size_t level, int64_t first, std::span<float> samples);
  void make_block(std::size_t level, int64_t block);
  void draw_deviates(std::size_t level, int64_t first);

  int64_t length_;
  std::vector<Band> bands_;  ///< The bands run from the fastest down, without the periodic one.
  int64_t period_;           ///< The period of the slowest band, in that band's own samples.
  PeriodicDraw slowest_;
  std::shared_ptr<Filters> filters_;
  std::optional<RandomStream> stream_;  ///< Its part is the series that the blocks belong to.
};

}  // namespace ringscan
