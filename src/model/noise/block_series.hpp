#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "base/array.hpp"
#include "base/random.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "model/noise/periodic_draw.hpp"

namespace ringscan {

/// The correlated noise of one detector's raw samples, in units of a raw sample's white noise. A sample
/// depends on the stream and its own number alone, so any rank makes any range, in any order, bit for bit.
///
/// The spectrum is cut smoothly into bands, each sampled 8 times more slowly than the one above. A band is
/// white deviates through a short filter, plus the bands below it, interpolated. The slowest is periodic with
/// the series, and gives it the lowest frequency that one FFT of all its samples would.
class BlockSeries {
 public:
  /// The samples of all series together stay below this.
  static constexpr double kMostSamples = 0x1p56;

  /// Independent series of `length` samples follow each other.
  BlockSeries(const NoiseSpectrum& spectrum, double rate_hz, int64_t length);

  /// Overwrites `samples` with those from number `first` on. Ranges are cheapest in order.
  void fill(const RandomStream& stream, int64_t first, std::span<float> samples);

  static double memory_bytes(int64_t length);

 private:
  struct Band {
    Array<float> block;  ///< The latest, with the slower bands in it.
    int64_t held = -1;   ///< That block's number.
  };

  /// Series of one spectrum and length share these, which keeps them in the cache. So those that one thread
  /// made are for one thread at a time.
  struct Filters {
    Filters(const NoiseSpectrum& spectrum, double rate_hz, std::size_t bands);

    std::vector<Array<float>> gains;  ///< Of each band.
    Array<float> work, transformed;   ///< Both transforms go from the first to the second.
    FloatFftPlan forward, backward;
  };
  static std::shared_ptr<Filters> filters_for(const NoiseSpectrum& spectrum, double rate_hz,
                                              std::size_t bands);

  void read(std::size_t level, int64_t first, std::span<float> samples);
  void make_block(std::size_t level, int64_t block);
  void draw_deviates(std::size_t level, int64_t first);

  int64_t length_;
  std::vector<Band> bands_;  ///< From the fastest down, without the periodic one.
  int64_t period_;           ///< Of the slowest band, in its own samples.
  PeriodicDraw slowest_;
  std::shared_ptr<Filters> filters_;
  std::optional<RandomStream> stream_;  ///< Its part is the series that the blocks belong to.
};

}  // namespace ringscan
