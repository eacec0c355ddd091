#pragma once

#include "model/noise/block_series.hpp"
#include "simulate/noise/correlated_noise.hpp"
#include "simulate/noise/passage_shapes.hpp"

namespace ringscan {

/// The levels of a raw sample's white noise by which the two parts of a detector's noise are scaled.
struct NoiseLevels {
  float white, correlated;
};

/// The method `passages`. Correlated noise is straight lines between knots plus fast white noise, so that its
/// sums over a passage take a few deviates however many samples the passage has.
class PassageNoise final : public CorrelatedNoise {
 public:
  explicit PassageNoise(const NoiseModel& model);

  void start(const RandomStream& stream) override { stream_ = stream; }
  /// Draws a piece's samples, which have the true spectrum, and share only their lines with its `sums`.
  void fill(std::int64_t piece, const RingNoise& noise) override;

  /// Returns the sums over a piece's passages, as `SummedNoise::sums` does. The first stream is all of the
  /// noise and the second its white part. They are valid until any generator of this thread is asked again.
  std::span<const float> sums(std::int64_t piece, const PassageList& passages, const PassageSpreads& spreads,
                              NoiseLevels levels);

 private:
  /// Draws the knots around some samples into the thread's working space, and returns how many samples lie
  /// between the first knot and the first of those.
  int draw_knots(std::int64_t first_sample, std::int64_t samples);
  void sum_lines(std::int64_t piece, std::span<const std::uint8_t> hits);

  std::int64_t piece_;  ///< The samples in a whole piece.
  std::int64_t samples_;
  SeriesSpectrum series_;
  std::optional<BlockSeries> knots_;      ///< A white spectrum has none.
  std::optional<BlockSeries> remainder_;  ///< It is made once samples are asked for.
  RandomStream stream_;
};

}  // namespace ringscan
