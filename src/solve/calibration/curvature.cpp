#include "solve/calibration/curvature.hpp"

#include <numeric>

#include "solve/calibration/quasi_newton.hpp"

namespace ringscan {
namespace {

// A gain or the scale counts as fixed if its error is below this.
constexpr double kLargestGainError = 0.1;

std::vector<int> joined(std::vector<int> first, const std::vector<int>& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::vector<int> numbers_from(int64_t first, int64_t end) {
  std::vector<int> numbers(end - first);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

TemplateResponse sum_of(std::span<const TemplateResponse> responses) {
  TemplateResponse sum;
  for (const TemplateResponse& each : responses)
    sum = {sum.sketched + each.sketched, sum.kept + each.kept, sum.variance + each.variance};
  return sum;
}

// From the Nyquist frequency up, a harmonic may fall on a lower one or on a constant. Those are listed, as
// rows of `plain`, in which the pickup follows the `groups` of gains. Any other alias is a template like the
// rest.
std::vector<int> aliased_rows(const Dense& plain, int64_t groups, const PickupTemplates& pickup) {
  constexpr double kLeastShare = 1e-4;
  std::vector<int> aliased;
  for (int64_t first = groups; first < plain.rows; first += pickup.per_detector()) {
    const std::vector<int> own = numbers_from(first, first + pickup.per_detector());
    std::vector<int> varying = own;
    std::erase_if(varying, [&](int row) { return !pickup.varies(row - groups); });
    std::ranges::set_difference(own, independent_of(plain, varying, kLeastShare),
                                std::back_inserter(aliased));
  }
  return aliased;
}

// Cuts a row and its column off from the others.
void isolate(Dense& matrix, int row, double diagonal) {
  for (int64_t k = 0; k < matrix.rows; ++k) matrix(row, k) = matrix(k, row) = 0;
  matrix(row, row) = diagonal;
}

void broadcast(const Comm& comm, Dense& matrix) {
  for (int64_t* size : {&matrix.rows, &matrix.columns}) comm.broadcast_bytes(size, sizeof *size);
  comm.broadcast(matrix.values);
}

}  // namespace

Curvature::Curvature(const Comm& comm, const SketchedMatrices& sketch, const Gains* gains,
                     const PickupTemplates* pickup, double variance)
    : gains_(gains), unabsorbed_(std::max(1 - sketch.probes_absorbed, 0.02)) {
  SketchPlaces of_gains, of_pickup;
  if (gains != nullptr) {
    of_gains = gains->places();
    gain_count_ = gains->size();
    groups_ = gains->groups();
    factors_.assign(groups_, sum_of(gains->responses()).curvature_factor());
    for (const double weight : gains->weights())
      unfixed_.push_back(weight * std::pow(kLargestGainError, 2) <= variance * mean_variance_factor());
  }
  if (pickup != nullptr) {
    of_pickup = pickup->places(gains != nullptr ? gains->columns() : 0);
    for (int64_t k = 0; k < pickup->size(); ++k)
      factors_.push_back(pickup->responses()[k % pickup->per_detector() / 2].curvature_factor());
  }

  comm.on_root([&] {
    if (gains != nullptr) judge_scale(sketch, of_pickup, variance);
    const std::vector<int> solved = joined(of_gains.solved, of_pickup.solved);
    const std::vector<int> free = joined(of_gains.free, of_pickup.free);
    Dense reduced = eliminate(sketch.reduced, solved, free);
    Dense plain = eliminate(sketch.plain, solved, free);
    const std::vector<int> aliased =
        pickup != nullptr ? aliased_rows(plain, groups_, *pickup) : std::vector<int>();
    for (const int row : aliased) {
      for (Dense* matrix : {&reduced, &plain}) isolate(*matrix, row, 1);
    }
    take_mimicked_modes(reduced, plain);
    invert(reduced, plain, variance);
    for (const int row : aliased) isolate(inverse_, row, 0);
    aliased_templates_ = std::ssize(aliased);
  });
  for (Dense* matrix : {&inverse_, &taken_, &taken_images_}) broadcast(comm, *matrix);
  comm.broadcast_bytes(&fixes_scale_, sizeof fixes_scale_);
  comm.broadcast_bytes(&aliased_templates_, sizeof aliased_templates_);

  replaced_variances_.assign(gain_count_, 0);
  group_weights_.assign(groups_, 0);
  for (int64_t i = 0; i < gain_count_; ++i) {
    const int64_t group = gains->group_of(i);
    if (inverse_(group, group) < 0) unfixed_[i] = true;
    if (!unfixed_[i]) group_weights_[group] += gains->weights()[i];
  }
}

double Curvature::mean_variance_factor() const {
  return sum_of(gains_->responses()).variance_factor();
}

// The map can take up the solar dipole, so the scale rests on what it, the offsets and the pickup leave of
// the orbital one.
void Curvature::judge_scale(const SketchedMatrices& sketch, const SketchPlaces& of_pickup, double variance) {
  constexpr double kLeastShare = 0.01;
  const std::vector<int> orbital{Gains::kOrbitalColumn}, means{Gains::kOrbitalColumn + 1};
  const std::vector<int> free =
      joined(joined(means, gains_->places().free), joined(of_pickup.solved, of_pickup.free));
  const double left = eliminate(sketch.reduced, orbital, free)(0, 0);
  fixes_scale_ = left > kLeastShare * eliminate(sketch.plain, orbital, means)(0, 0) &&
                 left * std::pow(kLargestGainError, 2) > variance * mean_variance_factor();
}

// Only the differences within pixels tell such a pattern from the sky, and those would bring far more noise
// into the map than the sky has in it.
void Curvature::take_mimicked_modes(Dense& reduced, const Dense& plain) {
  constexpr double kLeastShare = 2e-5;
  const std::vector<int> own = numbers_from(groups_, reduced.rows);
  const Dense metric = plain.part(own, own);
  Dense modes = reduced.part(own, own);
  const std::vector<double> shares = find_modes(modes, metric);
  taken_ = modes.part(numbers_from(0, std::ranges::lower_bound(shares, kLeastShare) - shares.begin()),
                      numbers_from(0, metric.rows));
  taken_images_ = Dense(taken_.rows, taken_.columns);
  for (int64_t k = 0; k < taken_.rows; ++k) {
    std::vector<double> image = metric.times(taken_.row(k));
    std::ranges::copy(image, &taken_images_(k, 0));
    image.insert(image.begin(), groups_, 0);
    reduced.add_outer(1, image);
  }
}

std::vector<double> Curvature::fixed_counts() const {
  std::vector<double> counts(factors_.size(), 0);
  for (int64_t i = 0; i < gain_count_; ++i) counts[gains_->group_of(i)] += unfixed_[i] ? 0 : 1;
  return counts;
}

// Groups without a weight in `scale_weights` are left out, and marked by a negative diagonal.
Dense Curvature::constrained_inverse(const Dense& reduced, std::span<const double> scale_weights) const {
  std::vector<int> kept;
  std::vector<double> constraint;
  double stiffness = 0;
  for (int i = 0; i < reduced.rows; ++i) {
    if (i < groups_ && scale_weights[i] == 0) continue;
    kept.push_back(i);
    constraint.push_back(scale_weights[i]);
    stiffness += i < groups_ ? reduced(i, i) : 0;
  }
  const double total = std::accumulate(constraint.begin(), constraint.end(), 0.0);
  Dense matrix = reduced.part(kept, kept);
  const bool holds_scale = !fixes_scale_ && total > 0;
  if (holds_scale) matrix.add_outer(stiffness / (total * total), constraint);
  matrix = inverse_of(std::move(matrix));
  if (holds_scale) {
    const std::vector<double> image = matrix.times(constraint);
    matrix.add_outer(-1 / std::inner_product(image.begin(), image.end(), constraint.begin(), 0.0), image);
  }
  Dense whole(reduced.rows, reduced.rows);
  for (int i = 0; i < reduced.rows; ++i) whole(i, i) = -1;
  for (int64_t i = 0; i < matrix.rows; ++i) {
    for (int64_t j = 0; j < matrix.rows; ++j) whole(kept[i], kept[j]) = matrix(i, j);
    whole(kept[i], kept[i]) = std::max(matrix(i, i), 0.0);
  }
  return whole;
}

void Curvature::invert(const Dense& reduced, const Dense& plain, double variance) {
  // Without noise, a gain is still lost if the sky and the other unknowns can mimic all but this of it.
  constexpr double kLeastShare = 1e-6;
  std::vector<double> counts = fixed_counts(), weights = counts;
  for (int64_t c = 0; c < groups_; ++c) weights[c] *= plain(c, c);
  // Weighted, so that a gain that is itself loose cannot meet the constraint on the scale for all.
  inverse_ = constrained_inverse(reduced, weights);
  for (int64_t c = 0; c < groups_; ++c) {
    const double own = inverse_(c, c);
    if (own * plain(c, c) * kLeastShare > 1 ||
        own * variance * mean_variance_factor() > std::pow(kLargestGainError, 2))
      counts[c] = 0;
  }
  if (groups_ > 0) inverse_ = constrained_inverse(reduced, counts);
}

std::vector<double> Curvature::coarsened(std::span<const double> gradient) const {
  std::vector<double> sums(groups_, 0);
  for (int64_t i = 0; i < gain_count_; ++i) sums[gains_->group_of(i)] += unfixed_[i] ? 0 : gradient[i];
  sums.insert(sums.end(), gradient.begin() + gain_count_, gradient.end());
  for (std::size_t k = 0; k < sums.size(); ++k) sums[k] /= std::sqrt(factors_[k]);
  return sums;
}

std::vector<double> Curvature::refined(std::span<const double> coarse) const {
  const auto scaled = [&](int64_t k) { return coarse[k] / std::sqrt(factors_[k]); };
  std::vector<double> fine(gain_count_ + coarse.size() - groups_);
  for (int64_t i = 0; i < gain_count_; ++i) fine[i] = unfixed_[i] ? 0 : scaled(gains_->group_of(i));
  for (int64_t k = groups_; k < std::ssize(coarse); ++k) fine[gain_count_ + k - groups_] = scaled(k);
  return fine;
}

// Within a group, gains differ as if each were fitted alone.
std::vector<double> Curvature::step(std::span<const double> gradient) const {
  const std::vector<double> sums = coarsened(gradient);
  std::vector<double> step = refined(inverse_.times(sums));
  for (int64_t i = 0; i < gain_count_; ++i) {
    const int64_t c = gains_->group_of(i);
    if (unfixed_[i]) continue;
    step[i] += (gradient[i] / gains_->weights()[i] - sums[c] * std::sqrt(factors_[c]) / group_weights_[c]) /
               (unabsorbed_ * factors_[c]);
  }
  return step;
}

// By powers of the gains' correlation matrix. The start is uneven, so that no symmetry hides a mode.
std::vector<double> Curvature::loosest_mode() const {
  constexpr int kPowers = 50;
  constexpr double kLeastShare = 0.1;
  const std::vector<double> errors = gain_errors(1);
  std::vector<double> precisions(inverse_.rows, 0), pull(inverse_.rows, 0), mode;
  double fixed = 0, share = 0;
  for (int64_t i = 0; i < gain_count_; ++i) {
    if (!(errors[i] > 0)) continue;
    precisions[gains_->group_of(i)] += mean_variance_factor() / (errors[i] * errors[i]);
    pull[gains_->group_of(i)] = 2 + std::sin(static_cast<double>(i));
    ++fixed;
  }
  for (int power = 0; power < kPowers; ++power) {
    mode = inverse_.times(pull);
    const double norm = dot_product(mode, pull);
    if (!(norm > 0)) return {};
    for (double& value : mode) value /= std::sqrt(norm);
    std::ranges::transform(mode, precisions, pull.begin(), std::multiplies());
    share = dot_product(mode, pull);
  }
  // Where gains are few, each is a large share on its own.
  return share > kLeastShare * fixed ? refined(mode) : std::vector<double>();
}

// An error is a multiple of the mode plus a part that is conjugate to it, and the two are independent.
void Curvature::replace(std::span<const double> mode, const MeasuredMode& measured) {
  std::vector<double> image = measured.image;
  for (int64_t k = 0; k < taken_.rows; ++k) {
    double amount = 0;
    for (int64_t j = 0; j < taken_.columns; ++j) amount += taken_images_(k, j) * mode[gain_count_ + j];
    for (int64_t j = 0; j < taken_.columns; ++j)
      image[gain_count_ + j] += factors_[groups_ + j] * amount * taken_images_(k, j);
  }
  const double curvature = std::inner_product(mode.begin(), mode.end(), image.begin(), 0.0);
  if (!(curvature > 0)) return;
  const double variance = (curvature + measured.stripes) / (curvature * curvature);
  std::vector<double> coarse(inverse_.rows, 0);
  double sum = 0;
  for (int64_t i = 0; i < gain_count_; ++i) {
    replaced_variances_[i] += variance * mode[i] * mode[i];
    if (!unfixed_[i]) coarse[gains_->group_of(i)] = mode[i];
    sum += mode[i];
  }
  replaced_scale_variance_ += variance * sum * sum;

  std::copy(mode.begin() + gain_count_, mode.end(), coarse.begin() + groups_);
  for (int64_t k = 0; k < inverse_.rows; ++k) coarse[k] *= std::sqrt(factors_[k]) / curvature;
  const std::vector<double> pull = coarsened(image), response = inverse_.times(pull);
  const double spread = dot_product(pull, response);
  for (int64_t i = 0; i < inverse_.rows; ++i) {
    for (int64_t j = 0; j < inverse_.rows; ++j)
      inverse_(i, j) += coarse[i] * (spread * coarse[j] - response[j]) - response[i] * coarse[j];
  }
}

// A detector's own noise decides what its gains would err by alone, and that of all decides the rest.
std::vector<double> Curvature::gain_errors(double variance) const {
  std::vector<double> errors(gain_count_, NAN);
  const double shared_factor = mean_variance_factor();
  for (int64_t i = 0; i < gain_count_; ++i) {
    if (unfixed_[i]) continue;
    const int64_t c = gains_->group_of(i);
    const double within = (1 / gains_->weights()[i] - 1 / group_weights_[c]) / unabsorbed_;
    const double alone = std::min(1 / group_weights_[c], inverse_(c, c));
    const double own_factor = gains_->responses()[i / gains_->periods()].variance_factor();
    const double sketched = own_factor * (within + alone) + shared_factor * (inverse_(c, c) - alone);
    errors[i] = std::sqrt(variance * (std::max(sketched, 0.0) + replaced_variances_[i]));
  }
  return errors;
}

double Curvature::scale_error(double variance) const {
  if (!fixes_scale_) return NAN;
  const std::vector<double> counts = fixed_counts(), image = inverse_.times(counts);
  const double spread = std::inner_product(image.begin(), image.end(), counts.begin(), 0.0);
  return std::sqrt(variance * (mean_variance_factor() * spread + replaced_scale_variance_)) /
         std::accumulate(counts.begin(), counts.end(), 0.0);
}

void Curvature::add_taken(std::span<const double> projections, std::span<double> pickup_gradient) const {
  const std::vector<double> amounts = taken_.times(projections);
  for (int64_t k = 0; k < taken_.rows; ++k) {
    for (int64_t j = 0; j < taken_.columns; ++j)
      pickup_gradient[j] += factors_[groups_ + j] * amounts[k] * taken_images_(k, j);
  }
}

}  // namespace ringscan
