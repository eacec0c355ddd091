#pragma once

#include "solve/calibration/template_sketch.hpp"

namespace ringscan {

/// What the data can tell of the templates' amplitudes, once the sky and the offsets have taken up what they
/// can. It is the inverse of their normal matrix, from its sketch.
///
/// Vectors hold the gains and then the additive amplitudes. The matrix is coarser, and has one row for each
/// group of gains.
class Curvature {
 public:
  /// `variance` is that of white noise of weight 1. All ranks must construct it together.
  Curvature(const Comm& comm, const SketchedTemplates& sketch, double variance);

  /// Newton's step for this gradient.
  DenseVector step(const DenseVector& gradient) const;

  /// For each gain, whether the data fail to fix it. Steps leave such gains alone.
  const std::vector<bool>& unfixed() const { return unfixed_; }
  /// Whether the orbital dipole fixes the gains' mean. If it does not, steps keep that mean.
  bool fixes_scale() const { return fixes_scale_; }
  /// The combination of amplitudes that adds most to the gains' errors, of those not yet replaced. It is
  /// empty if that is little. Offsets can mimic much of such a mode, which the sketch knows only roughly.
  DenseVector loosest_mode() const;
  /// Takes the errors along that mode from a measurement, after which no step may follow. `image` is the true
  /// normal matrix times the mode, and `stripes` is what noise beyond the map-maker's model adds to the
  /// variance of the gradient along the mode.
  void replace(const DenseVector& mode, DenseVector image, double stripes);
  /// The relative error of each gain, for the segments' noise spectra and white noise of this variance. It is
  /// NaN where the gain is unfixed.
  std::vector<double> gain_errors(double variance) const;
  /// The relative error of the gains' mean, which is NaN unless the orbital dipole fixes it.
  double scale_error(double variance) const;

  /// The number of additive amplitudes whose signals repeat earlier ones or the offsets. Those stay zero.
  int64_t aliased_templates() const { return aliased_templates_; }
  /// Each row is a pattern of additive amplitudes that the sky can mimic. It is fitted as if the map had none
  /// of it.
  const DenseMatrix& taken_modes() const { return taken_; }
  /// Adds to a gradient what pulls those patterns out of the map, given the additive templates' projections
  /// on the map's sky.
  void add_taken(const DenseVector& projections, DenseVector& gradient) const {
    add_taken_images(taken_ * projections, gradient);
  }

 private:
  /// Sets the members that rank 0 alone can find, because it has the matrices.
  void analyse_matrices(const SketchedTemplates& sketch, double variance);
  /// Whether a gain or the scale has an error below 10%, given its variance in the sketch for unit noise.
  bool is_fixed(double sketched_variance, double white_variance) const;
  void judge_scale(const SketchedTemplates& sketch, double variance);
  void take_mimicked_modes(BlockMatrix& reduced, const BlockMatrix& plain);
  /// `plain` is the diagonal of the plain matrix.
  void invert(BlockMatrix reduced, const DenseVector& plain, double variance);
  /// Sets the inverse, without the groups that have no weight in `scale_weights`, which are lost. Unless the
  /// scale is fixed, the inverse keeps the mean of the gains under those weights.
  void invert_with(BlockMatrix matrix, const DenseVector& scale_weights);
  void add_taken_images(const DenseVector& amounts, DenseVector& gradient) const;
  /// For each row of the matrix, the number of fixed gains that it stands for.
  DenseVector fixed_counts() const;
  /// Sums the fixed gains of each group, and divides each row by the root of its factor.
  DenseVector coarsened(const DenseVector& fine) const;
  /// This is the transpose of `coarsened`.
  DenseVector refined(const DenseVector& coarse) const;

  std::vector<SketchedGain> gains_;
  int64_t gain_count_, groups_, additive_count_;
  /// The true variance of a typical gain is this many times the sketch's.
  double variance_factor_;
  /// The true curvature in each row of the matrix is this many times the sketch's.
  DenseVector factors_;
  /// The sky cannot take up this share of a single gain's weight.
  double unabsorbed_;
  std::vector<bool> unfixed_;
  /// Each group has the sum of its fixed gains' weights.
  std::vector<double> group_weights_;
  bool fixes_scale_ = true;
  int64_t aliased_templates_ = 0;
  BlockMatrix inverse_;
  /// This is the diagonal of `inverse_`.
  DenseVector variances_;
  /// These are the groups that the inverse leaves out, in rising order.
  std::vector<int> lost_groups_;
  DenseMatrix taken_;
  /// Each row is the plain normal matrix times that row of `taken_`.
  DenseMatrix taken_images_;
  /// The modes that `replace` has taken out of `inverse_` add these variances to each gain and to their sum.
  DenseVector replaced_variances_;
  double replaced_sum_variance_ = 0;
};

}  // namespace ringscan
