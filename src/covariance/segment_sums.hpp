#pragma once

#include "covariance/offset_series.hpp"
#include "covariance/segment_fit.hpp"
#include "covariance/segment_noise.hpp"

namespace ringscan {

/// With W the weights that are left once each segment's noise is fitted, sums P' W P and P' W N W P. A rank
/// works on the rows that it owns, 16 at a time. Unknowns are all of I, then of Q and of U.
class SegmentSums {
 public:
  SegmentSums(const MapMakerOptions& options, int32_t pixels, Triangle& matrix, Triangle& middle,
              OffsetSeries& offsets);

  /// Segments that share a common mode, or one alone.
  void add(std::span<const WeighedSegment> group);

 private:
  struct Member {
    const WeighedSegment& weighed;
    SegmentFit fit;
    std::vector<WeighedSample> samples;     ///< With the pixels numbered as in `touched_`.
    std::vector<float> sigmas{}, shares{};  ///< Its shares make a sample's weighted mean.
  };

  void number_pixels(std::span<const WeighedSegment> group);
  void enter(const WeighedSegment& weighed);
  /// `rows` are places in `touched_` times the Stokes parameters.
  void add_rows_of(std::span<const int32_t> rows);
  /// Sets `series` to W P of the rows, and adds P' of that to `products_`.
  void weigh_rows(Member& member, std::span<const int32_t> rows, Array<Bundle>& series);
  void add_weighed_noise(Member& member, Array<Bundle>& series);
  int32_t unknown_of(int32_t row) const { return row % stokes_ * pixels_ + touched_[row / stokes_]; }
  void move_products(std::span<const int32_t> rows, Triangle& to);

  int32_t pixels_, stokes_;
  Triangle &matrix_, &middle_;
  OffsetSeries& offsets_;
  SegmentFit::Kinds kinds_;
  SegmentNoise noise_;
  std::vector<Member> members_;
  double common_sigma_ = 0;
  std::vector<int32_t> touched_,
      places_;                         ///< The pixels of the group, and each pixel's place among them or -1.
  std::vector<int8_t> columns_;        ///< Where each row lies in the bundle, or -1.
  std::vector<Array<Bundle>> series_;  ///< For each member.
  Array<Bundle> products_, work_, common_;
};

}  // namespace ringscan
