#pragma once

#include <optional>

#include "solve/algebra/operator.hpp"
#include "solve/priors/noise_prior.hpp"
#include "solve/priors/steep_noise.hpp"
#include "solve/priors/trends.hpp"

namespace ringscan {

/// The precision L of the baselines' offsets that their noise spectrum implies.
///
/// The baselines of raw samples are a series in time. In a ring of averaged spins only their mean is, and the
/// rest are independent harmonics, about the `Trends` of steep noise. A segment without any weight counts as
/// a gap, and its baselines are zero. All ranks make every call together, but for `for_each_spring`.
class BaselinePrior {
 public:
  /// `weights` are those of the baselines in the crossings, and must outlive the prior. `sigmas` has the
  /// white noise E of each segment.
  BaselinePrior(const Comm& comm, const Timeline& timeline, std::span<const double> weights,
                std::span<const double> sigmas);

  /// Returns a close approximation to the diagonal of L.
  Array<double> diagonal() const;
  /// Sets `result` to L times the offsets.
  void multiply(std::span<const double> vector, std::span<double> result) const;
  /// Sets `result` to nearly the inverse of L plus the weights, times the residual.
  void precondition(std::span<const double> residual, std::span<double> result) const;
  /// Takes out the constant that L leaves free, and zeroes the gaps.
  void remove_null_space(std::span<double> vector) const;
  /// Describes this rank's part of L roughly, as springs between baselines.
  void for_each_spring(const SeriesPrior::SpringVisitor& visit) const;

  /// What it adds on a rank with this many segments and baselines.
  static double bytes(double segments, double baselines, bool averaged) {
    const double means = averaged ? segments : baselines;
    return SeriesPrior::bytes(segments, means) + segments * sizeof(Piece) +
           (baselines + 2 * means) * sizeof(double);
  }

 private:
  /// The prior within a ring, for baselines of weight 1. The mean has none.
  struct Harmonics {
    explicit Harmonics(const HarmonicPrior& prior);
    /// Turns `values` into its product with the matrix that has these eigenvalues.
    void filter(const std::vector<double>& eigenvalues, std::span<double> values);

    HarmonicBasis basis;
    std::vector<double> precisions, inverses, coefficients;
    double diagonal = 0;
  };
  /// A segment that has weight.
  struct Piece {
    std::size_t segment;
    Slab baselines;
    int64_t first_mean;
    double white_weight;   ///< It is the weight of one whole baseline.
    Harmonics* harmonics;  ///< Null where each baseline is a mean of the series.
  };

  /// Gives the rings of averaged spins their harmonics and trends. `within` has the prior of each piece's
  /// baselines.
  void model_rings(const Comm& comm, const Timeline& timeline, std::span<const SeriesPrior::Run> runs,
                   std::span<HarmonicPrior> within);
  /// Adds L times baselines that are without their predicted trends.
  void add_own_prior(std::span<const double> vector, std::span<double> result) const;
  /// Fills `means_` with the sum, or the average, of the baselines in each.
  void gather(std::span<const double> vector, bool average) const;
  /// Adds the transpose of `gather`, applied to `products_`.
  void scatter(bool average, std::span<double> vector) const;

  std::span<const double> weights_;
  std::map<HarmonicPrior, Harmonics> harmonics_;
  std::vector<Piece> pieces_;
  std::optional<SeriesPrior> series_;
  std::optional<Trends> trends_;
  /// Rings with harmonics are scaled by this on both sides of the preconditioner. It is empty without any.
  Array<double> ring_scale_;
  mutable Array<double> means_, products_, ring_, detrended_, pulls_;
};

}  // namespace ringscan
