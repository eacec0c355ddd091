#pragma once

#include <optional>

#include "solve/algebra/conjugate_gradient.hpp"
#include "solve/covariance/predicted_slopes.hpp"

namespace ringscan {

/// One element of a sparse matrix.
struct SparseElement {
  int32_t row, column;
  double value;
};

/// How the map-maker's prior weighs what is measured of the segments. A measure is a weighted sum of samples.
/// The first measures are the segments' offsets. Where any slope is predicted, a second follows for each
/// segment: the sum of its weighted residuals times their time. No call needs another rank.
class OffsetPrior {
 public:
  struct Offset {
    Segment segment{};
    double weight = 0;        ///< This is the inverse variance of its measure. Zero leaves the segment out.
    MeanSpectrum spectrum{};  ///< Its step is the segment's duration.
    double white_weight = 0;  ///< The spectrum is relative to white noise that gives an offset this weight.
    /// The common mode's spectrum is relative to this weight. It is zero unless that mode is fitted apart.
    double common_weight = 0;
  };

  /// `slope_weights` is the matrix that turns the segments' slopes, in 1/s, into their measures. `slopes`
  /// must outlive the prior.
  OffsetPrior(std::span<const Offset> offsets, const PredictedSlopes& slopes,
              std::vector<SparseElement> slope_weights);
  OffsetPrior(const OffsetPrior&) = delete;
  OffsetPrior& operator=(const OffsetPrior&) = delete;

  /// Multiplies the measures by the matrix of the quadratic form that they add to the fit of the map. For
  /// offsets alone that is their inverse covariance, as the prior has it.
  void weigh(Columns& measures);

 private:
  /// A segment whose offset is fitted. The unknowns are these segments' own offsets, and then the common
  /// ones.
  struct TiedSegment {
    int32_t segment;
    double weight;
    int32_t common = -1;        ///< This is the unknown of its common offset, if it has one.
    double follower_share = 0;  ///< See `SeriesPrior::follower_share`.
  };

  /// Sets `fitted_` to the offsets that the unknowns give the segments, and then any slopes.
  void predict(std::span<const ColumnRow> unknowns);
  /// Adds the transpose of `predict`, times `values`, to `unknowns`.
  void add_transposed(const Columns& values, std::span<ColumnRow> unknowns) const;
  /// Sets `result` to the normal matrix of the unknowns times them.
  void multiply(Batch<const double> unknowns, Batch<double> result);
  void precondition(Batch<const double> residual, Batch<double> result);
  /// The weighted sum of the squares of what the solver's solution leaves of the measured offsets.
  ColumnRow squared_misfit(const Columns& measures);

  const PredictedSlopes& slopes_;
  std::vector<SparseElement> slope_weights_;
  std::size_t segments_;
  std::vector<TiedSegment> tied_;
  std::optional<SeriesPrior> own_, common_;
  SharedOperator matrix_;
  std::optional<ConjugateGradient<double>> solver_;
  Columns fitted_, work_;
};

}  // namespace ringscan
