#pragma once

#include "model/timeline/housekeeping.hpp"
#include "model/timeline/timeline.hpp"

namespace ringscan {

/// The solar and the orbital dipole along a rank's segments. It depends on the scan alone, so all streams of
/// a batch share it. What is returned is valid until another segment is asked for.
class ScanDipole {
 public:
  /// Both arguments must outlive it.
  ScanDipole(const Timeline& timeline, Housekeeping& housekeeping)
      : timeline_(timeline), housekeeping_(housekeeping) {}

  /// The dipole in full precision, which is computed again unless this was the latest segment.
  std::span<const double> exact(std::size_t segment) {
    if (exact_segment_ != segment) {
      exact_segment_.reset();
      exact_.assign(timeline_.samples_of(segment).size(), 0);
      housekeeping_.add_dipole_to(segment, parts_of(SubtractedDipole::dipole), exact_);
      exact_segment_ = segment;
    }
    return exact_;
  }

  /// The dipole in single precision if the segment is kept, and otherwise the exact one.
  std::span<const double> of(std::size_t segment) {
    if (segment >= kept_segments_) return exact(segment);
    const Slab own = timeline_.samples_of(segment);
    if (std::exchange(rounded_segment_, segment) != segment)
      rounded_.assign(kept_.begin() + own.begin, kept_.begin() + own.end);
    return rounded_;
  }

  /// Keeps a segment's dipole for all later passes. The first calls must take the segments in their order.
  void keep(std::size_t segment) {
    if (segment != kept_segments_) return;
    kept_.resize(timeline_.sample_count());
    std::ranges::copy(exact(segment), kept_.begin() + timeline_.samples_of(segment).begin);
    ++kept_segments_;
  }

  static constexpr double kBytesPerKeptSample = sizeof(float);

 private:
  const Timeline& timeline_;
  Housekeeping& housekeeping_;
  std::optional<std::size_t> exact_segment_, rounded_segment_;
  Array<double> exact_, rounded_;
  std::size_t kept_segments_ = 0;
  Array<float> kept_;
};

}  // namespace ringscan
