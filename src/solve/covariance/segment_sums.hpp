#pragma once

#include "solve/covariance/common_fit.hpp"
#include "solve/covariance/offset_series.hpp"
#include "solve/covariance/segment_noise.hpp"

namespace ringscan {

/// With W the weights that are left once each segment's noise is fitted, sums P' W P and P' W N W P. A rank
/// works on the rows that it owns, 16 at a time. Unknowns are all of I, then of Q and of U.
class SegmentSums {
 public:
  SegmentSums(SegmentFit::Kinds kinds, int32_t pixels, DistributedMatrix& matrix, DistributedMatrix& middle,
              SharedNoise& shared, OffsetSeries& offsets);

  /// Segments that share a common mode, or one alone.
  void add(std::span<const WeighedSegment> group);

 private:
  struct Member {
    const WeighedSegment& weighed;
    SegmentFit fit;
    std::vector<WeighedSample> samples;  ///< With the pixels numbered as in `touched_`.
    std::vector<float> variances{};      ///< Of the white noise.
    bool shares_fit = false;             ///< Of the common mode.
  };
  /// A measure whose weights vary within the group, so that the noise there reaches it.
  struct Measure {
    int64_t number;
    std::vector<std::vector<float>> weights;  ///< Of each member's samples; empty where it has none.
  };

  void number_pixels(std::span<const WeighedSegment> group);
  void enter(const WeighedSegment& weighed);
  /// `rows` are places in `touched_` times the Stokes parameters.
  void add_rows_of(std::span<const int32_t> rows);
  void measure_offset(std::size_t member);
  /// For these members, of which there are at most a bundle's worth.
  void measure_slopes(std::span<const std::size_t> members);
  /// Finds what the noise within the group gives these measures, with all others and with the unknowns.
  void add_noise_of(std::span<const Measure> measures);
  /// Calls `add(unknown, column, value)` for the first columns of `products_`, in this rank's rows.
  template <class Add>
  void for_own_products(std::size_t columns, Add add) const;
  /// Of each column of a member's series, which a fit has left.
  std::array<Trend, kBundle> trends_of(std::size_t member) const;
  /// Sets `series` to the rows of P times the samples' weights, and adds P' of that to `products_`.
  void weigh_rows(const Member& member, std::span<const int32_t> rows, Array<Bundle>& series);
  /// Makes those W P, by taking the fits from them and from `products_`. It gives each member's
  /// fitted offset.
  std::vector<Bundle> subtract_fits();
  /// Sets `fitted_common_` to the common mode in the members' series, which are weighted or not.
  void fit_common_mode(bool weighted);
  /// Multiplies by a part's covariance within the segment, without the mean.
  void apply_within(const Member& member, NoisePart part, bool has_mean, Bundles series);
  /// Replaces the series by their covariance within the group times them. Unless they `have_means`,
  /// only those of a segment that is not wholly fitted can have one.
  void apply_noise(bool have_means);
  /// Adds P' W of the series to `products_`.
  void add_weighed_series();
  int32_t unknown_of(int32_t row) const { return row % stokes_ * pixels_ + touched_[row / stokes_]; }
  void move_products(std::span<const int32_t> rows, DistributedMatrix& to);

  int32_t pixels_, stokes_;
  DistributedMatrix &matrix_, &middle_;
  SharedNoise& shared_;
  OffsetSeries& offsets_;
  SegmentFit::Kinds kinds_;
  SegmentNoise noise_;
  std::vector<Member> members_;
  std::vector<Measure> measures_;
  /// The white level that the common mode is relative to: in truth, and in the map-maker's prior.
  double common_sigma_ = 0, assumed_common_sigma_ = 0;
  std::optional<CommonFit> common_fit_;
  std::array<std::vector<float>, kTrendTerms> shapes_;  ///< Of the trend, at the samples of the group.
  std::vector<int32_t> touched_,
      places_;                         ///< The pixels of the group, and each pixel's place among them or -1.
  std::vector<int8_t> columns_;        ///< Where each row lies in the bundle, or -1.
  std::vector<Array<Bundle>> series_;  ///< For each member.
  Array<Bundle> products_, work_, common_, fitted_common_;
};

}  // namespace ringscan
