#pragma once

#include "solve/calibration/gains.hpp"
#include "solve/calibration/mode_probe.hpp"
#include "solve/calibration/pickup_templates.hpp"

namespace ringscan {

/// What the data can tell of the gains and the pickup, once the sky and the offsets have taken up what they
/// can: the inverse of their normal matrix, from its sketch. Vectors hold the gains, then the pickup.
class Curvature {
 public:
  /// Either template may be null. `variance` is that of white noise of weight 1. Collective.
  Curvature(const Comm& comm, const SketchedMatrices& sketch, const Gains* gains,
            const PickupTemplates* pickup, double variance);

  /// Newton's step.
  std::vector<double> step(std::span<const double> gradient) const;

  /// The data do not fix these gains, which steps leave alone.
  const std::vector<bool>& unfixed() const { return unfixed_; }
  /// If not, steps keep the gains' mean.
  bool fixes_scale() const { return fixes_scale_; }
  /// The combination that adds most to the gains' errors, of those not yet replaced; none if that is little.
  /// Offsets can mimic much of such a mode, which the sketch knows only roughly.
  std::vector<double> loosest_mode() const;
  /// Takes the errors along that mode from a measurement. No step may follow.
  void replace(std::span<const double> mode, const MeasuredMode& measured);
  /// Relative, for the segments' noise spectra and white noise of this variance. NaN where unfixed.
  std::vector<double> gain_errors(double variance) const;
  double scale_error(double variance) const;

  /// How many templates of the pickup repeat lower harmonics or the offsets. Steps leave those at zero.
  int64_t aliased_templates() const { return aliased_templates_; }
  /// Pickup that the sky can mimic, one pattern a row. It is fitted as if the map had none of it.
  const Dense& taken_modes() const { return taken_; }
  /// Adds what pulls those patterns out of the map, given the templates' projections on the map's sky.
  void add_taken(std::span<const double> projections, std::span<double> pickup_gradient) const;

 private:
  void judge_scale(const SketchedMatrices& sketch, const SketchPlaces& of_pickup, double variance);
  void take_mimicked_modes(Dense& reduced, const Dense& plain);
  void invert(const Dense& reduced, const Dense& plain, double variance);
  Dense constrained_inverse(const Dense& reduced, std::span<const double> scale_weights) const;
  /// Of each group: how many gains it has that are fixed.
  std::vector<double> fixed_counts() const;
  double mean_variance_factor() const;
  /// Sums the gains of each group, and divides by the roots of `factors_`.
  std::vector<double> coarsened(std::span<const double> gradient) const;
  /// Its transpose.
  std::vector<double> refined(std::span<const double> coarse) const;

  const Gains* gains_;
  int64_t gain_count_ = 0, groups_ = 0, aliased_templates_ = 0;
  std::vector<bool> unfixed_;
  std::vector<double> group_weights_;
  std::vector<double> factors_;  ///< Of each row of the matrix: its true curvature over the sketch's.
  double unabsorbed_;            ///< The share of a gain's weight that tells it from its neighbours.
  bool fixes_scale_ = true;
  Dense inverse_, taken_, taken_images_;
  std::vector<double> replaced_variances_;  ///< Of each gain, from the modes that have left `inverse_`.
  double replaced_scale_variance_ = 0;
};

}  // namespace ringscan
