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
/// Here y are the samples and w their weights, F' sums over a baseline, and P' over a pixel. With `ml`
/// weights, a pixel has the gain g = 1, and its coupling K is its covariance. With `pairs`, g is its total
/// weight and K = 1. Both g and K are zero in a masked or ill-conditioned pixel.
///
/// Vectors hold every baseline of all ranks. What is added to them is this rank's part of a sum over ranks.
class Crossings {
 public:
  /// `covariance` is that of the table's pixels, and may be null for `pairs`. All ranks construct it
  /// together.
  Crossings(std::shared_ptr<const HitTable> table, std::shared_ptr<const PixelCovariance> covariance,
            CrossingWeights weighting, const std::optional<CrossingMask>& mask);

  const HitTable& table() const { return *table_; }
  bool weighs_pairs() const { return weighting_ == CrossingWeights::pairs; }
  /// Returns the K of each of this rank's pixels, laid out like `PixelCovariance::matrices`.
  const double* coupling() const {
    return coupling_.empty() ? covariance_->matrices.data() : coupling_.data();
  }
  /// Whether a pixel of this rank enters the fit, which it does if its K is not zero.
  bool takes_part(int64_t local_pixel) const {
    return coupling()[local_pixel * matrix_size(table_->stokes)] != 0;
  }

  /// Returns the g of each slot, followed by a zero for flagged samples. The result is empty where all
  /// samples have a gain of 1.
  std::span<const double> slot_gain() const { return slot_gain_; }

  /// Adds H' g, which is the weight of each baseline.
  void add_weights(std::span<double> weights) const;
  /// Subtracts the diagonal of H' K H.
  void subtract_coupled_diagonal(std::span<double> diagonal) const;
  /// Counts the unordered pairs of samples that share a pixel and lie on different baselines. All ranks call
  /// it together.
  double pairs() const;

  /// Returns the memory that a term takes beside its table and its covariance.
  static double bytes(const TableLoad& load, bool pairs, bool masked) {
    return sizeof(double) *
           ((pairs || masked || load.stokes > 1 ? load.slots : 0) + (pairs ? load.pixels : 0));
  }

 private:
  double gain(int64_t local_pixel) const;

  std::shared_ptr<const HitTable> table_;
  std::shared_ptr<const PixelCovariance> covariance_;
  CrossingWeights weighting_;
  /// The K of each pixel. It is empty where K is the covariance itself.
  Array<double> coupling_;
  Array<double> slot_gain_;
};

}  // namespace ringscan
