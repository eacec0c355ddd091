#include "solve/calibration/curvature.hpp"

namespace ringscan {
namespace {

std::vector<int> joined(std::initializer_list<std::vector<int>> lists) {
  std::vector<int> all;
  for (const std::vector<int>& each : lists) all.insert(all.end(), each.begin(), each.end());
  return all;
}

// From the Nyquist frequency up, a harmonic may fall on a lower one or on a constant. This returns the rows
// of such signals in `plain`, where the additive amplitudes follow the `groups` of gains. Any other alias is
// a template like the rest.
std::vector<int> aliased_rows(const DenseMatrix& plain, int groups, const SketchedTemplates& sketch) {
  constexpr double kLeastShare = 1e-4;
  std::vector<bool> is_independent(plain.rows(), false);
  for (std::vector<int> rows : sketch.varying) {
    for (int& row : rows) row += groups;
    for (const int row : independent_of(plain, rows, kLeastShare)) is_independent[row] = true;
  }
  std::vector<int> aliased;
  for (int row = groups; row < plain.rows(); ++row) {
    if (!is_independent[row]) aliased.push_back(row);
  }
  return aliased;
}

// Cuts some rows and their columns off from the others.
void isolate(DenseMatrix& matrix, const std::vector<int>& rows, double diagonal) {
  for (const int row : rows) {
    matrix.row(row).setZero();
    matrix.col(row).setZero();
    matrix(row, row) = diagonal;
  }
}

void add_outer_product(DenseMatrix& matrix, const DenseVector& left, const DenseVector& right) {
  matrix.noalias() += left * right.transpose();
}

void broadcast_matrix(const Comm& comm, DenseMatrix& matrix) {
  std::array shape{matrix.rows(), matrix.cols()};
  comm.broadcast_bytes(shape.data(), sizeof shape);
  comm.together([&] { matrix.resize(shape[0], shape[1]); });
  comm.broadcast_bytes(matrix.data(), as_span(matrix).size_bytes());
}

}  // namespace

Curvature::Curvature(const Comm& comm, const SketchedTemplates& sketch, double variance)
    : gains_(sketch.gains),
      gain_count_(std::ssize(gains_)),
      groups_(std::ssize(sketch.of_gains.solved)),
      additive_count_(std::ssize(sketch.additive_factors)),
      variance_factor_(sketch.gain_response.variance_factor()),
      factors_(DenseVector::Constant(groups_ + additive_count_, sketch.gain_response.curvature_factor())),
      unabsorbed_(std::max(1 - sketch.matrices.probes_absorbed, 0.02)),
      group_weights_(groups_, 0),
      replaced_variances_(DenseVector::Zero(gain_count_)) {
  factors_.tail(additive_count_) = as_vector(sketch.additive_factors);
  for (const SketchedGain& gain : gains_) unfixed_.push_back(!is_fixed(1 / gain.weight, variance));

  comm.on_root([&] { analyse_matrices(sketch, variance); });
  for (DenseMatrix* matrix : {&inverse_, &taken_, &taken_images_}) broadcast_matrix(comm, *matrix);
  comm.broadcast_bytes(&fixes_scale_, sizeof fixes_scale_);
  comm.broadcast_bytes(&aliased_templates_, sizeof aliased_templates_);

  for (int64_t i = 0; i < gain_count_; ++i) {
    const int64_t group = gains_[i].group;
    if (inverse_(group, group) < 0) unfixed_[i] = true;
    if (!unfixed_[i]) group_weights_[group] += gains_[i].weight;
  }
}

void Curvature::analyse_matrices(const SketchedTemplates& sketch, double variance) {
  if (groups_ > 0) judge_scale(sketch, variance);
  const std::vector<int> solved = joined({sketch.of_gains.solved, sketch.of_additive.solved});
  const std::vector<int> free = joined({sketch.of_gains.free, sketch.of_additive.free});
  DenseMatrix reduced = eliminate(sketch.matrices.reduced, solved, free);
  DenseMatrix plain = eliminate(sketch.matrices.plain, solved, free);
  const std::vector<int> aliased = aliased_rows(plain, static_cast<int>(groups_), sketch);
  for (DenseMatrix* matrix : {&reduced, &plain}) isolate(*matrix, aliased, 1);
  take_mimicked_modes(reduced, plain);
  invert(reduced, plain, variance);
  isolate(inverse_, aliased, 0);
  aliased_templates_ = std::ssize(aliased);
}

// The map can take up the solar dipole, so the scale rests on what the map, the offsets and the additive
// templates leave of the orbital one.
void Curvature::judge_scale(const SketchedTemplates& sketch, double variance) {
  constexpr double kLeastShare = 0.01;
  const std::vector<int> orbital{SketchedTemplates::kOrbitalColumn},
      means{SketchedTemplates::kOrbitalMeansColumn};
  const std::vector<int> free =
      joined({means, sketch.of_gains.free, sketch.of_additive.solved, sketch.of_additive.free});
  const double left = eliminate(sketch.matrices.reduced, orbital, free)(0, 0);
  fixes_scale_ = left > kLeastShare * eliminate(sketch.matrices.plain, orbital, means)(0, 0) &&
                 is_fixed(1 / left, variance);
}

bool Curvature::is_fixed(double sketched_variance, double white_variance) const {
  constexpr double kLargestError = 0.1;
  return sketched_variance * white_variance * variance_factor_ < kLargestError * kLargestError;
}

// Only the differences within pixels tell such a pattern from the sky, and those would bring far more noise
// into the map than the sky has in it.
void Curvature::take_mimicked_modes(DenseMatrix& reduced, const DenseMatrix& plain) {
  // A pattern is taken where the sky mimics all but this share of its weight.
  constexpr double kLeastShare = 2e-5;
  const DenseMatrix metric = plain.bottomRightCorner(additive_count_, additive_count_);
  taken_ = modes_below(kLeastShare, reduced.bottomRightCorner(additive_count_, additive_count_), metric);
  taken_images_.resizeLike(taken_);
  DenseVector image = DenseVector::Zero(reduced.rows());
  for (Eigen::Index k = 0; k < taken_.rows(); ++k) {
    image.tail(additive_count_) = metric * DenseVector(taken_.row(k));
    taken_images_.row(k) = image.tail(additive_count_);
    add_outer_product(reduced, image, image);
  }
}

void Curvature::add_taken_images(const DenseVector& amounts, DenseVector& gradient) const {
  for (Eigen::Index k = 0; k < amounts.size(); ++k) {
    gradient.tail(additive_count_) +=
        amounts[k] * factors_.tail(additive_count_).cwiseProduct(taken_images_.row(k).transpose());
  }
}

DenseVector Curvature::fixed_counts() const {
  DenseVector counts = DenseVector::Zero(factors_.size());
  for (int64_t i = 0; i < gain_count_; ++i) counts[gains_[i].group] += unfixed_[i] ? 0 : 1;
  return counts;
}

DenseMatrix Curvature::constrained_inverse(const DenseMatrix& reduced,
                                           const DenseVector& scale_weights) const {
  std::vector<int> kept;
  double stiffness = 0;
  for (int i = 0; i < reduced.rows(); ++i) {
    if (i < groups_ && scale_weights[i] == 0) continue;
    kept.push_back(i);
    stiffness += i < groups_ ? reduced(i, i) : 0;
  }
  const DenseVector constraint = scale_weights(kept);
  const double total = constraint.sum();
  const bool holds_scale = !fixes_scale_ && total > 0;
  DenseMatrix matrix = reduced(kept, kept);
  // A spring along the constraint makes the matrix positive, and the projection below undoes it.
  if (holds_scale) add_outer_product(matrix, stiffness / (total * total) * constraint, constraint);
  matrix = inverse_of(std::move(matrix));
  if (holds_scale) {
    const DenseVector image = matrix * constraint;
    add_outer_product(matrix, image / -image.dot(constraint), image);
  }
  matrix.diagonal() = matrix.diagonal().cwiseMax(0);
  DenseMatrix whole = -DenseMatrix::Identity(reduced.rows(), reduced.rows());
  whole(kept, kept) = matrix;
  return whole;
}

void Curvature::invert(const DenseMatrix& reduced, const DenseMatrix& plain, double variance) {
  // Without noise, a gain is still lost if the sky and the other unknowns can mimic all but this of it.
  constexpr double kLeastShare = 1e-6;
  DenseVector counts = fixed_counts();
  // The first constraint is weighted, so that a gain that is itself loose cannot meet it for all.
  inverse_ = constrained_inverse(reduced, counts.cwiseProduct(plain.diagonal()));
  for (int64_t c = 0; c < groups_; ++c) {
    if (inverse_(c, c) * plain(c, c) * kLeastShare > 1 || !is_fixed(inverse_(c, c), variance)) counts[c] = 0;
  }
  if (groups_ > 0) inverse_ = constrained_inverse(reduced, counts);
}

DenseVector Curvature::coarsened(const DenseVector& fine) const {
  DenseVector sums = DenseVector::Zero(factors_.size());
  for (int64_t i = 0; i < gain_count_; ++i) sums[gains_[i].group] += unfixed_[i] ? 0 : fine[i];
  sums.tail(additive_count_) = fine.tail(additive_count_);
  return sums.cwiseQuotient(factors_.cwiseSqrt());
}

DenseVector Curvature::refined(const DenseVector& coarse) const {
  const DenseVector scaled = coarse.cwiseQuotient(factors_.cwiseSqrt());
  DenseVector fine(gain_count_ + additive_count_);
  for (int64_t i = 0; i < gain_count_; ++i) fine[i] = unfixed_[i] ? 0 : scaled[gains_[i].group];
  fine.tail(additive_count_) = scaled.tail(additive_count_);
  return fine;
}

// Within a group, gains differ as if each were fitted alone.
DenseVector Curvature::step(const DenseVector& gradient) const {
  const DenseVector sums = coarsened(gradient);
  DenseVector step = refined(inverse_ * sums);
  for (int64_t i = 0; i < gain_count_; ++i) {
    const int64_t c = gains_[i].group;
    if (unfixed_[i]) continue;
    step[i] += (gradient[i] / gains_[i].weight - sums[c] * std::sqrt(factors_[c]) / group_weights_[c]) /
               (unabsorbed_ * factors_[c]);
  }
  return step;
}

// This takes powers of the gains' correlation matrix. The start is uneven, so that no symmetry hides a mode.
DenseVector Curvature::loosest_mode() const {
  constexpr int kPowers = 50;
  constexpr double kLeastShare = 0.1;
  const std::vector<double> errors = gain_errors(1);
  DenseVector precisions = DenseVector::Zero(factors_.size()), pull = precisions, mode;
  double fixed = 0;
  for (int64_t i = 0; i < gain_count_; ++i) {
    if (!(errors[i] > 0)) continue;
    precisions[gains_[i].group] += variance_factor_ / (errors[i] * errors[i]);
    pull[gains_[i].group] = 2 + std::sin(static_cast<double>(i));
    ++fixed;
  }
  for (int power = 0; power < kPowers; ++power) {
    mode = inverse_ * pull;
    const double norm = mode.dot(pull);
    if (!(norm > 0)) return {};
    mode /= std::sqrt(norm);
    pull = mode.cwiseProduct(precisions);
  }
  // Where gains are few, each is a large share on its own.
  return mode.dot(pull) > kLeastShare * fixed ? refined(mode) : DenseVector();
}

// An error is a multiple of the mode plus a part that is conjugate to it, and the two are independent.
void Curvature::replace(const DenseVector& mode, DenseVector image, double stripes) {
  add_taken_images(taken_images_ * DenseVector(mode.tail(additive_count_)), image);
  const double curvature = mode.dot(image);
  if (!(curvature > 0)) return;
  const double variance = (curvature + stripes) / (curvature * curvature);
  replaced_variances_ += variance * mode.head(gain_count_).cwiseAbs2();
  replaced_sum_variance_ += variance * std::pow(mode.head(gain_count_).sum(), 2);

  DenseVector coarse = DenseVector::Zero(factors_.size());
  for (int64_t i = 0; i < gain_count_; ++i) {
    if (!unfixed_[i]) coarse[gains_[i].group] = mode[i];
  }
  coarse.tail(additive_count_) = mode.tail(additive_count_);
  coarse = coarse.cwiseProduct(factors_.cwiseSqrt()) / curvature;
  const DenseVector pull = coarsened(image), response = inverse_ * pull;
  add_outer_product(inverse_, coarse, pull.dot(response) * coarse - response);
  add_outer_product(inverse_, -response, coarse);
}

// A detector's own noise decides what its gains would err by alone, and that of all decides the rest.
std::vector<double> Curvature::gain_errors(double variance) const {
  std::vector<double> errors(gain_count_, NAN);
  for (int64_t i = 0; i < gain_count_; ++i) {
    if (unfixed_[i]) continue;
    const auto [c, weight, own_factor] = gains_[i];
    const double within = (1 / weight - 1 / group_weights_[c]) / unabsorbed_;
    const double alone = std::min(1 / group_weights_[c], inverse_(c, c));
    const double sketched = own_factor * (within + alone) + variance_factor_ * (inverse_(c, c) - alone);
    errors[i] = std::sqrt(variance * (std::max(sketched, 0.0) + replaced_variances_[i]));
  }
  return errors;
}

double Curvature::scale_error(double variance) const {
  if (!fixes_scale_) return NAN;
  const DenseVector counts = fixed_counts(), image = inverse_ * counts;
  return std::sqrt(variance * (variance_factor_ * image.dot(counts) + replaced_sum_variance_)) / counts.sum();
}

}  // namespace ringscan
