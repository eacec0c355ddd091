#pragma once

#include "solve/algebra/distributed_matrix.hpp"
#include "solve/covariance/offset_prior.hpp"
#include "solve/covariance/shared_noise.hpp"

namespace ringscan {

/// What reaches from one segment to another, and so adds to the matrices once all are summed: the offsets'
/// prior, their sum being zero, and the noise that segments share.
class OffsetSeries {
 public:
  /// Both must outlive it.
  OffsetSeries(SharedNoise& noise, const PredictedSlopes& slopes, int64_t unknowns, bool prior);

  /// A measure is a weighted sum of samples, as `OffsetPrior` describes. That of a segment's offset has the
  /// segment's number, and this is that of its slope.
  int64_t slope_measure(int64_t segment) const { return std::ssize(offsets_) + segment; }

  /// `count` is the offset's share in the sum that is zero. It comes before all else of that segment.
  void set_offset(int64_t segment, const OffsetPrior::Offset& offset, double count);
  void add_slope_weight(int64_t segment, int64_t other, double weight);
  /// A measure's weights of a segment's samples have this trend.
  void add_measure_trend(int64_t measure, int64_t segment, const Trend& trend);
  /// What all noise but the shared gives two measures.
  void add_measures_covariance(int64_t measure, int64_t other, double covariance);

  /// These three are the same for an unknown of this rank. The first is what it adds to the measure.
  void add_response(int32_t unknown, int64_t measure, float response);
  void add_trend(int32_t unknown, int64_t segment, const Trend& trend);
  void add_covariance(int32_t unknown, int64_t measure, float covariance);

  /// Collective.
  void add_to(DistributedMatrix& matrix, DistributedMatrix& middle);

 private:
  struct Entry {
    int32_t unknown, index;
    float value;
  };
  /// A sparse matrix of this rank's unknowns by all measures or segments, in the order of the unknowns.
  using Entries = std::vector<Entry>;
  using Vector = std::vector<double>;
  /// Columns are made and passed round a few at a time.
  static constexpr int64_t kColumns = 8;
  using Columns = std::vector<std::array<double, kColumns>>;

  /// The covariance of an estimate with each measure, and each segment's trend.
  struct Covariances {
    Vector of_measures;
    std::vector<Trend> of_trends;
  };
  /// For the estimate that has these weights of the measures, and these trends besides.
  Covariances covariances_of(const Vector& weights, std::vector<Trend> trends);
  /// Of each unknown of all ranks, the sum of its entries times `factors(index)`. Collective.
  template <class Factors>
  Vector sums_of(const Comm& comm, const Entries& entries, Factors factors) const;
  /// Adds the `columns` of `to`, which the rank that owns those rows gives as `factors`. Collective.
  static void add_columns_of(const Entries& entries, Columns& factors, Slab columns, DistributedMatrix& to);

  void add_zero_sum(DistributedMatrix& matrix, DistributedMatrix& middle);
  void add_series(DistributedMatrix& matrix, DistributedMatrix& middle);

  struct MeasureTrend {
    int64_t measure, segment;
    Trend trend;
  };

  SharedNoise& noise_;
  const PredictedSlopes& slopes_;
  bool has_prior_;
  std::vector<OffsetPrior::Offset> offsets_;
  Vector counts_;  ///< By measure.
  std::vector<MeasureTrend> measure_trends_;
  std::vector<Element> slope_weights_, measures_covariance_;
  Entries responses_, within_;  ///< Only with a prior. The second holds what `add_covariance` gives.
  std::array<Entries, kTrendTerms> trends_;
  /// The same two for the sum that is zero, by unknown. They serve where there is no prior.
  Vector sum_responses_, sum_within_;
  std::optional<OffsetPrior> prior_;
};

}  // namespace ringscan
