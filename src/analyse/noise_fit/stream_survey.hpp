#pragma once

#include "analyse/noise_fit/recut_streams.hpp"

namespace ringscan {

/// What a noise fit must know of some streams before it maps them.
struct StreamSurvey {
  struct OfSegment {
    double level;   ///< This is the rms white level of the samples that are not flagged, or zero if all are.
    bool is_even;   ///< All samples have that level.
    bool is_usual;  ///< The level does not stand out in its detector, which would put its 1/f noise in doubt.
  };
  /// The means are over the samples that are not flagged, and are of what those state.
  struct OfDetector {
    double samples;
    double sigma;
    double integration_s;  ///< A sample integrates for this long, over all its spins.
    NoiseSpectrum spectrum;
    bool varies;  ///< The values are not constant.
  };

  /// All ranks must call it.
  StreamSurvey(const Comm& comm, RecutStreams& streams, std::size_t detector_count);

  std::vector<OfSegment> segments;  ///< These are this rank's.
  std::vector<OfDetector> detectors;
  double sample_time_s = 0;           ///< This is the longest of any segment.
  Slab span_s{INT64_MAX, INT64_MIN};  ///< All samples lie within these whole seconds.
  /// It comes from the values, so that other data get other twins, whose scatter then averages out.
  std::uint64_t seed = 0;
};

}  // namespace ringscan
