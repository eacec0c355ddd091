#pragma once

#include <memory>
#include <optional>

#include "solve/fit.hpp"
#include "solve/priors/harmonic_basis.hpp"
#include "solve/priors/steep_noise.hpp"
#include "solve/priors/trends.hpp"

namespace ringscan {

/// A fit of offsets, with the precision that their noise spectrum implies added to its matrix.
///
/// The baselines of raw samples are a series in time. In a ring of averaged spins only their mean is, and the
/// rest are independent harmonics, about the `Trends` of steep noise. A segment without any weight counts as
/// a gap, and its baselines are zero.
class BaselinePrior final : public Fit, public LinearSystem {
 public:
  /// `sigmas` is each segment's E. Collective.
  BaselinePrior(std::unique_ptr<Fit> offsets, const Timeline& timeline, std::span<const double> sigmas);

  const LinearSystem& system() const override { return *this; }
  void add(std::size_t segment, const Values& values) override { offsets_->add(segment, values); }
  void start_rhs(Destriping& work) override { offsets_->start_rhs(work); }
  void finish_rhs(std::span<Destriping> batch) override { offsets_->finish_rhs(batch); }
  void subtract(std::span<Destriping> batch) override { offsets_->subtract(batch); }
  void rhs_of_levels(std::span<const double> levels, std::span<double> rhs) override {
    offsets_->rhs_of_levels(levels, rhs);
  }
  SkyMap map_of(std::span<const double> solution) override { return offsets_->map_of(solution); }

  const Comm& comm() const override { return offsets_->system().comm(); }
  int64_t size() const override { return offsets_->system().size(); }
  const Array<double>& diagonal() const override { return diagonal_; }
  const Array<double>& row_sizes() const override { return diagonal_; }
  void apply(std::span<const double> vector, std::span<double> result) const override;
  bool has_preconditioner() const override { return true; }
  void precondition(std::span<const double> residual, std::span<double> result) const override;
  void remove_null_space(std::span<double> vector) const override;

  /// What it adds on a rank with this many segments and baselines.
  static double bytes(double segments, double baselines, bool averaged) {
    const double means = averaged ? segments : baselines;
    return SeriesPrior::bytes(segments, means) + segments * sizeof(Piece) +
           (baselines + 2 * means) * sizeof(double);
  }

 private:
  /// The prior within a ring, for baselines of weight 1. The mean has none.
  struct Harmonics {
    Harmonics(const MeanSpectrum& spectrum, int count, bool periodic, SlowReach reach);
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
    double white_weight;   ///< Of one baseline.
    Harmonics* harmonics;  ///< Null where each baseline is a mean of the series.
  };

  /// Gives the rings of averaged spins their harmonics and trends. `within` is the spectrum of each piece's
  /// baselines.
  void model_rings(const Timeline& timeline, std::span<const SeriesPrior::Run> runs,
                   std::span<const MeanSpectrum> within);
  /// `apply` of the prior alone, for baselines without their predicted trends. It adds to `result`.
  void add_own_prior(std::span<const double> vector, std::span<double> result) const;
  /// Fills `means_` with the sum, or the average, of the baselines in each.
  void gather(std::span<const double> vector, bool average) const;
  /// Adds the transpose of that, of `products_`.
  void scatter(bool average, std::span<double> vector) const;

  std::unique_ptr<Fit> offsets_;
  std::map<std::tuple<MeanSpectrum, int64_t, bool, SlowReach>, Harmonics> harmonics_;
  std::vector<Piece> pieces_;
  std::optional<SeriesPrior> series_;
  std::optional<Trends> trends_;
  Array<double> diagonal_;
  mutable Array<double> means_, products_, ring_, ring_scale_, detrended_, pulls_;
};

}  // namespace ringscan
