#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/covariance/columns.hpp"
#include "solve/covariance/slot_noise.hpp"

namespace ringscan {

/// Picks a segment's own correlated noise, or its common mode.
using NoisePart = NoiseSpectrum Segment::*;

inline int index_of(NoisePart part) {
  return part == &Segment::noise ? 0 : 1;
}

/// The covariance of the segments' trends, in the periodic series of noise that they lie in. It leaves out
/// what `SegmentNoise` has, which is every covariance within one segment that does not involve its mean.
class SharedNoise {
 public:
  /// One of the segments of all ranks.
  struct Member {
    Segment segment;
    double length = 0;                   ///< This counts its samples.
    double sigma = 0, common_sigma = 0;  ///< Its two spectra are relative to these white levels.

    double duration_s() const { return length * segment.sample_time_s * segment.spins; }
  };

  /// Gathers the segments of all ranks, which must call it together. No other call needs another rank.
  SharedNoise(const Comm& comm, const Timeline& timeline, bool optimal);

  /// The number of terms that it uses of each trend. Their cost grows with the number of segments, and their
  /// worth does not, so long scans use few.
  int terms() const { return terms_; }
  const std::vector<Member>& members() const { return members_; }
  /// The period of a segment's noise, in durations of that segment.
  double period_of(int64_t segment, NoisePart part) const {
    return periods_s_[segment][index_of(part)] / members_[segment].duration_s();
  }
  /// Must be called for every segment before `apply`.
  void set_sigmas(int64_t segment, double sigma, double common_sigma);

  /// Sets `result` to the covariance of each segment's trend with weighted sums of all samples. `weights` are
  /// the sums, over each segment, of those weights times each of the `trend_shapes`. Both have the shape
  /// (terms, segments).
  void apply(const Columns& weights, Columns& result);

 private:
  /// Segments that hold the same stretch of one series: one alone, or those of a common mode.
  struct Place {
    std::vector<int32_t> segments;
    double begin = 0, end = 0;  ///< These are its times, in slots from the start of the series.
    /// The covariance among its own terms after the mean, in the shape (terms, terms).
    std::vector<double> own{};
  };
  /// One realisation of correlated noise, which runs through several segments.
  struct Series {
    NoisePart part;
    bool of_rings;
    SlotNoise* slots = nullptr;
    std::vector<Place> places{};
  };

  void add_series(NoisePart part, const std::vector<int32_t>& segments);
  void find_own_covariances(Series& series);
  /// Calls `work(place in the slots' values, term, factor)` for each of the slots' values that
  /// enters a term of the place's trend.
  template <class Work>
  void for_each_slot(const Series& series, const Place& place, Work work) const;

  std::vector<Member> members_;
  int terms_ = 1;
  std::vector<std::array<double, 2>> periods_s_;
  std::map<SlotNoise::Shape, SlotNoise> slots_;
  std::vector<Series> series_;
  Columns sums_, values_;  ///< `apply` works in these.
};

}  // namespace ringscan
