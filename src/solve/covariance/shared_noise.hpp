#pragma once

#include <map>

#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"
#include "solve/covariance/slot_noise.hpp"

namespace ringscan {

/// A segment's own correlated noise, or its common mode.
using NoisePart = NoiseSpectrum Segment::*;

/// The covariance of the segments' trends, in the periodic series of noise that they lie in. It leaves out
/// what `SegmentNoise` has, which is all within one segment that does not involve its mean.
class SharedNoise {
 public:
  /// One of the segments of all ranks.
  struct Member {
    Segment segment;
    double length = 0;                   ///< In samples.
    double sigma = 0, common_sigma = 0;  ///< The white levels that the two spectra are relative to.

    double duration_s() const { return length * segment.sample_time_s * segment.spins; }
  };

  /// Collective.
  SharedNoise(const Comm& comm, const Timeline& timeline, bool optimal);

  /// How many terms of the trends it uses. Their cost grows with the segments, and their worth does not.
  int terms() const { return terms_; }
  const std::vector<Member>& members() const { return members_; }
  /// The period of a segment's noise, in durations of that segment.
  double period_of(int64_t segment, NoisePart part) const {
    return periods_s_[segment][part == &Segment::noise ? 0 : 1] / members_[segment].duration_s();
  }
  void set_sigmas(int64_t segment, double sigma, double common_sigma);

  /// The covariance times `weights`, which are the sums of some weights of the samples times each shape.
  std::vector<Trend> apply(std::span<const Trend> weights);

 private:
  /// Segments that hold the same stretch of one series: one alone, or those of a common mode.
  struct Place {
    std::vector<int32_t> segments;
    double begin = 0, end = 0;  ///< In slots.
    std::vector<double> own{};  ///< The covariance of its terms after the mean, of shape (terms, terms).
  };
  struct Series {
    NoisePart part;
    bool of_rings;
    SlotNoise* slots = nullptr;
    std::vector<Place> places{};
  };

  void add_series(NoisePart part, const std::vector<int32_t>& segments);
  void find_own_covariances(Series& series);
  /// Calls `work(place in the slots' values, term, factor)` for all that a place's terms are made of.
  template <class Work>
  void for_each_slot(const Series& series, const Place& place, Work work) const;

  std::vector<Member> members_;
  int terms_ = 1;
  std::vector<std::array<double, 2>> periods_s_;
  std::map<SlotNoise::Shape, SlotNoise> slots_;
  std::vector<Series> series_;
};

}  // namespace ringscan
