#pragma once

#include "solve/algebra/distributed_matrix.hpp"
#include "solve/covariance/offset_prior.hpp"
#include "solve/covariance/shared_noise.hpp"

namespace ringscan {

/// Collects what reaches from one segment to another, and adds it to the covariance's two matrices once all
/// segments are summed: the offsets' prior, their sum being zero, and the noise that segments share.
///
/// Measures are as `OffsetPrior` describes them. Every rank is told of all measures, but only of the unknowns
/// whose rows it owns.
class OffsetSeries {
 public:
  /// `noise` and `slopes` must outlive it.
  OffsetSeries(SharedNoise& noise, const PredictedSlopes& slopes, int64_t unknowns, bool has_prior);

  /// The number of the measure of a segment's slope. That of its offset is the segment's own number.
  int64_t slope_measure(int64_t segment) const { return std::ssize(offsets_) + segment; }

  /// Must precede every other call about the segment. Its offset counts `count` times in the sum that is
  /// zero.
  void set_offset(int64_t segment, const OffsetPrior::Offset& offset, double count);
  /// A slope of 1/s in the `other` segment adds `weight` to the measure of this segment's slope.
  void add_slope_weight(int64_t segment, int64_t other, double weight);
  /// The weights that the measure gives to a segment's samples have this trend.
  void add_measure_trend(int64_t measure, int64_t segment, const Trend& trend);
  /// The noise within their segments gives two measures this covariance.
  void add_measures_covariance(int64_t measure, int64_t other, double covariance);

  /// A sky of 1 in the unknown adds `response` to the measure.
  void add_response(int32_t unknown, int64_t measure, double response);
  /// The weights that the unknown's right-hand side gives to a segment's samples have this trend.
  void add_trend(int32_t unknown, int64_t segment, const Trend& trend);
  /// The noise within its segments gives the measure this covariance with the unknown's right-hand side.
  void add_covariance(int32_t unknown, int64_t measure, double covariance);

  /// Completes the matrices of `SegmentSums`. All ranks must call it.
  void add_to(DistributedMatrix& matrix, DistributedMatrix& middle);

 private:
  struct Entry {
    int32_t index;
    float value;
  };
  /// A sparse matrix of the unknowns by all measures or trends. Only this rank's unknowns have entries.
  using Entries = std::vector<std::vector<Entry>>;
  using Vector = std::vector<double>;

  struct MeasureTrend {
    int64_t measure, segment;
    Trend trend;
  };

  static void append(std::vector<Entry>& entries, int64_t index, double value);
  /// Sets `of_measures_` and `of_trends_` for the sums of samples that have these weights of the measures,
  /// and these trends besides. It overwrites `trends`.
  void find_covariances(const Columns& weights, Columns& trends);
  /// For each unknown of all ranks, the sum of its entries times the first column of `factors`. All ranks
  /// must call it.
  static Vector sums_of(const Comm& comm, const Entries& entries, const Columns& factors);
  static ColumnRow product_of(std::span<const Entry> entries, const Columns& factors);
  /// Adds `entries` times `factors` to some `columns` of a matrix.
  static void add_columns_of(const Entries& entries, const Columns& factors, Slab columns,
                             DistributedMatrix& to);
  /// Sets `weights_`, `of_measures_` and `of_trends_` to what the entries must be multiplied by for these
  /// columns.
  void follow(Slab columns);

  void add_zero_sum(DistributedMatrix& matrix, DistributedMatrix& middle);
  void add_series(DistributedMatrix& matrix, DistributedMatrix& middle);

  SharedNoise& noise_;
  const PredictedSlopes& slopes_;
  bool has_prior_;
  std::vector<OffsetPrior::Offset> offsets_;
  Vector counts_;  ///< Each measure counts this often in the sum that is zero.
  std::vector<MeasureTrend> measure_trends_;
  std::vector<SparseElement> slope_weights_, measures_covariance_;
  /// What `add_response` and `add_covariance` were given. They are kept only if there is a prior.
  Entries responses_, covariances_;
  Entries trends_;  ///< Their indices run through (terms, segments).
  /// Each unknown's response in, and covariance with, the sum that is zero. They serve if there is no prior.
  Vector sum_responses_, sum_covariances_;
  std::optional<OffsetPrior> prior_;
  /// Some sums of the samples give the measures these weights, and have these covariances with the measures
  /// and the segments' trends.
  Columns weights_, of_measures_, of_trends_;
  Columns trend_weights_;
};

}  // namespace ringscan
