#pragma once

#include <memory>

#include "solve/options.hpp"
#include "solve/pixels/binner.hpp"
#include "solve/pixels/crossing_mask.hpp"
#include "solve/pixels/hit_table.hpp"
#include "solve/pixels/pixel_covariance.hpp"

namespace ringscan {

/// One term of the normal equations C a = b, made of the crossings in one hit table H:
///
///     C = diag(H' g) - H' K H,      b = F' g w y - H' K P' w y.
///
/// y are the samples, w their weights, F sums over a baseline and P over a pixel. For `ml`, a pixel has
/// gain g = 1 and coupling K = its covariance. For `pairs`, g is its total weight and K = 1. Both are zero
/// in a masked or ill-conditioned pixel.
///
/// Vectors hold every baseline of all ranks. What is added to them is this rank's part of a sum over ranks.
class Crossings {
 public:
  /// `covariance` is that of the table's pixels, and is not needed for `pairs`. Collective.
  Crossings(std::shared_ptr<const HitTable> table, std::shared_ptr<const PixelCovariance> covariance,
            CrossingWeights weighting, const std::optional<CrossingMask>& mask);

  const HitTable& table() const { return *table_; }
  /// K of each pixel, laid out like its covariance.
  const double* coupling() const {
    return coupling_.empty() ? covariance_->matrices.data() : coupling_.data();
  }
  bool takes_part(int64_t local_pixel) const {
    return coupling()[local_pixel * (table_->stokes == 1 ? 1 : 6)] != 0;
  }

  /// g of each slot, then zero for flagged samples. Empty where all samples have gain 1.
  std::span<const double> slot_gain() const { return slot_gain_; }

  /// Adds H' g, the weight of each baseline.
  void add_weights(std::span<double> weights) const;
  /// Subtracts the diagonal of H' K H.
  void subtract_coupled_diagonal(std::span<double> diagonal) const;
  /// The unordered pairs of samples that share a pixel and lie on different baselines. Collective.
  double pairs() const;

  static double bytes(const TableLoad& load, bool pairs, bool masked) {
    return sizeof(double) *
           ((pairs || masked || load.stokes > 1 ? load.slots : 0) + (pairs ? load.pixels : 0));
  }

 private:
  double gain(int64_t local_pixel) const;

  std::shared_ptr<const HitTable> table_;
  std::shared_ptr<const PixelCovariance> covariance_;
  CrossingWeights weighting_;
  Array<double> coupling_;  ///< Empty where it is the covariance.
  Array<double> slot_gain_;
};

}  // namespace ringscan
