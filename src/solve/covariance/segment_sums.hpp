#pragma once

#include "solve/covariance/common_fit.hpp"
#include "solve/covariance/offset_series.hpp"

namespace ringscan {

/// Sums the matrices P' W P and P' W N W P, a group of segments at a time. P is the pointing, N the noise's
/// covariance within the group, and W the weights that are left once each segment's noise is fitted. What
/// reaches from one group to another goes to an `OffsetSeries`.
///
/// The unknowns are the pixels in turn, each with its Stokes parameters. A rank works on the rows that it
/// owns, `kMostLanes` at a time, and sums them in single precision within a group.
class SegmentSums {
 public:
  /// `matrix` gets P' W P and `middle` gets P' W N W P. All that is passed by reference must outlive this.
  SegmentSums(SegmentPriors priors, int32_t pixels, DistributedMatrix& matrix, DistributedMatrix& middle,
              SharedNoise& shared, OffsetSeries& offsets);

  /// Adds a group of `WeighedSegments::for_each`. Every rank must be given every group. It
  /// renumbers their pixels.
  void add(std::span<WeighedSegment> group);

 private:
  /// One segment of the current group.
  struct Member {
    const WeighedSegment& weighed;
    SegmentFit fit;
    WideBatch& series;  ///< Each lane holds one value for each sum of the stretches.
    std::vector<float> white_variances{};
    bool shares_common_fit = false;

    std::span<const WeighedSample> sums() const { return weighed.stretches.sums; }
    /// The part of `series` for the stretches' means, which alone the fit sees.
    Batch<float> means() const { return series.part({0, weighed.stretches.count()}); }
  };
  /// A measure, in the sense of `OffsetPrior`, whose weights vary so that the noise within the group reaches
  /// it.
  struct Measure {
    int64_t number;
    /// The weights of the means of each member's stretches. They are empty for a member that takes no part.
    std::vector<std::vector<float>> weights;
  };

  /// Lists the group's pixels, and gives its sums their places in that list.
  void list_pixels(std::span<WeighedSegment> group);
  void enter_members(std::span<const WeighedSegment> group);
  /// A group's rows are its pixels, each with its Stokes parameters. This is the unknown of one of them.
  int32_t unknown_of(int32_t row) const { return group_pixels_[row / stokes_] * stokes_ + row % stokes_; }

  /// Adds these rows of the group, one in each lane, to both matrices.
  void add_matrix_rows(std::span<const int32_t> rows);
  /// Tells `offsets_` how a member's offset is measured.
  void measure_offset(std::size_t member);
  /// Tells `offsets_` how the slopes of these members are measured, one in each lane.
  void measure_slopes(std::span<const std::size_t> members);
  /// Tells `offsets_` what the noise within the group gives these measures, one in each lane: their
  /// covariances with all measures and with the unknowns.
  void add_noise_of(std::span<const Measure> measures);

  /// Sets a member's series to these rows' columns of P times the samples' weights, and adds P' of that to
  /// `products_`.
  void start_series(const Member& member, std::span<const int32_t> rows);
  /// Takes the fits from the members' weighted series, which makes them W times the unweighted ones, and
  /// takes P' of the fits from `products_`. Returns each member's fitted offset.
  std::vector<PerLane> subtract_fits();
  /// Sets `fitted_common_` to the common mode that is fitted to the members' series.
  void fit_common_mode(bool series_are_weighted);
  /// The trend in each lane of a member's series, from which the fit has been taken.
  std::array<Trend, kMostLanes> trends_of(const Member& member) const;
  /// Multiplies the members' series by N. Unless they `have_means`, only those of a segment that is not
  /// wholly fitted can have one.
  void apply_noise(bool have_means);
  /// Adds P' W of the members' series to `products_`.
  void add_weighted_series();
  /// Calls `visit(unknown, lane, value)` for the first `lanes` of `products_`, in the rows that this rank
  /// owns.
  template <class Visit>
  void for_own_products(std::size_t lanes, Visit visit) const;
  /// Adds each lane of `products_` to its row of a matrix, and sets them to zero.
  void move_products(std::span<const int32_t> rows, DistributedMatrix& to);

  int32_t stokes_;
  DistributedMatrix &matrix_, &middle_;
  SharedNoise& shared_;
  OffsetSeries& offsets_;
  SegmentPriors priors_;

  std::vector<Member> members_;
  std::vector<Measure> measures_;
  /// The white level that the common mode is relative to: in truth, and in the map-maker's prior.
  double common_sigma_ = 0, assumed_common_sigma_ = 0;
  std::optional<CommonFit> common_fit_;
  /// The pixels that the group meets, in rising order.
  std::vector<int32_t> group_pixels_;
  /// While `list_pixels` runs, this has each pixel's place in `group_pixels_`. Otherwise it is -1.
  std::vector<int32_t> places_;
  /// The lane that each of the group's rows has at the moment, or -1.
  std::vector<int8_t> lane_of_row_;

  /// The members' series live here, so that their memory serves the next group.
  std::vector<WideBatch> series_;
  /// This has the group's rows, and the next four are series in time.
  WideBatch products_;
  WideBatch work_, grid_, common_noise_, fitted_common_;
};

}  // namespace ringscan
