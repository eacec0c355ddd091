#pragma once

#include <optional>

#include "solve/covariance/predicted_slopes.hpp"

namespace ringscan {

/// An element of a sparse matrix.
struct Element {
  int32_t row, column;
  double value;
};

/// How the map-maker's prior weighs what is measured of the segments. The measures are each segment's offset,
/// and then, where any slope is predicted, the sum of each segment's weighted residuals times their time. It
/// needs no other rank.
class OffsetPrior {
 public:
  struct Offset {
    Segment segment{};
    double weight = 0;         ///< Of its measurement. Zero leaves it out.
    MeanSpectrum spectrum{};   ///< Its step is the segment's duration.
    double white_weight = 0;   ///< That the spectrum is relative to.
    double common_weight = 0;  ///< The same for the common mode, where that is fitted apart.
  };

  /// `slope_weights` give the second kind of measure, by segment, for slopes of 1/s. `slopes` must outlive
  /// it.
  OffsetPrior(std::span<const Offset> offsets, const PredictedSlopes& slopes,
              std::vector<Element> slope_weights);

  /// The measures times the matrix of the quadratic form that they add to the fit of the map. For offsets
  /// alone that is their inverse covariance, as the prior has it.
  std::vector<double> weighed(std::span<const double> measures) const;

 private:
  using Vector = std::vector<double>;
  struct Tied {
    int32_t segment;
    double weight;
    int32_t common = -1;        ///< The place of its common offset among the unknowns, which follow the own.
    double follower_share = 0;  ///< For the preconditioner.
  };

  /// The offsets that the unknowns give the segments, and then any slopes.
  Vector predicted(const Vector& unknowns) const;
  /// Adds the transpose of that to `unknowns`.
  void add_transposed(const Vector& values, Vector& unknowns) const;
  /// Also sets `fitted` to what the unknowns predict.
  void apply(const Vector& unknowns, Vector& fitted, Vector& result) const;
  void precondition(Vector residual, Vector& result) const;

  const PredictedSlopes& slopes_;
  std::vector<Element> slope_weights_;
  std::size_t segments_;
  std::vector<Tied> tied_;
  std::size_t unknowns_ = 0;
  std::optional<SeriesPrior> own_, common_;
};

}  // namespace ringscan
