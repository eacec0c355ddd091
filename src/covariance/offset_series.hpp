#pragma once

#include <map>
#include <optional>

#include "covariance/triangle.hpp"
#include "covariance/weighed_segments.hpp"
#include "mapping/priors/series_prior.hpp"
#include "mapping/templates/harmonic_basis.hpp"

namespace ringscan {

/// What the segments' offsets add to the matrices: through their prior, through their sum being zero, and
/// where none is fitted. Offsets are taken to be independent of the noise within segments.
class OffsetSeries {
 public:
  /// One segment's offset.
  struct Offset {
    Segment segment{};
    double length = 0;
    double sigma = 0, common_sigma = 0;
    double variance = 0;  ///< Of its white noise.
    double weight = 0;    ///< In the fit.
    double count = 0;     ///< Its share in the sum that is zero.
  };

  OffsetSeries(int64_t segments, int64_t unknowns, bool prior);

  void set(int64_t segment, const Offset& offset) { offsets_[segment] = offset; }
  /// An unknown of this rank gives a segment's offset this `response`, and its estimate has the `unfitted`
  /// share of the segment's mean noise.
  void add(int64_t segment, int32_t unknown, float response, float unfitted);
  /// Collective.
  void add_to(Triangle& matrix, Triangle& middle);

 private:
  struct Entry {
    int32_t unknown, segment;
    float value;
  };
  /// Offsets that lie in one periodic series of noise.
  struct Series {
    std::vector<std::pair<int32_t, int64_t>> places;  ///< The segment, and its place in the series.
    std::vector<double> scales, powers;
    HarmonicBasis* basis = nullptr;
  };
  using Vector = std::vector<double>;

  void prepare_prior();
  void prepare_noise(NoiseSpectrum Segment::*part);
  /// The inverse covariance of the measured offsets, as the prior has it, times `offsets`.
  Vector weighed(const Vector& offsets) const;
  /// Their true covariance times `weights`.
  Vector noise(const Vector& weights);

  bool has_prior_;
  std::vector<Offset> offsets_;
  std::vector<Entry> responses_, unfitted_;
  Vector sum_responses_;  ///< Of each unknown, in the sum that is zero.
  std::optional<SeriesPrior> prior_;
  std::vector<int32_t> tied_;  ///< The segments in the prior.
  std::vector<Series> series_;
  std::map<int64_t, HarmonicBasis> bases_;
};

}  // namespace ringscan
