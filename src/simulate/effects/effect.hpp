#pragma once

#include "model/timeline/sample_source.hpp"
#include "simulate/optics/convolution.hpp"

namespace ringscan {

/// Which spins of each ring are averaged.
enum class Spins { all, first_half, second_half };

/// One segment of the streams, as they are being made.
struct Recording {
  std::size_t number;  ///< In the rank's timeline.
  const Segment& segment;
  const WhiteLevel& level;
  std::span<const float> sky;  ///< G, the ideal signal.
  std::span<float> white;      ///< W, which only the radiometer's noise writes.
  std::span<float> total;      ///< T, which starts as G.
};

/// Something that the satellite adds to what it records. Its random numbers are keyed by seed, realisation
/// and detector, never by rank.
class Effect {
 public:
  virtual ~Effect() = default;

  /// Collective.
  virtual void start(int64_t realisation, Spins spins) = 0;
  /// Segments come in rising order.
  virtual void apply(const Recording& recording) = 0;
  /// Of one that convolves the sky, once it has started.
  virtual BeamAccuracy accuracy() const { return {}; }
};

}  // namespace ringscan
