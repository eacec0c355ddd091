#include "solve/covariance/offset_prior.hpp"

#include <numeric>

namespace ringscan {

OffsetPrior::OffsetPrior(std::span<const Offset> offsets, const PredictedSlopes& slopes,
                         std::vector<Element> slope_weights)
    : slopes_(slopes), slope_weights_(std::move(slope_weights)), segments_(offsets.size()) {
  const Comm self(MPI_COMM_SELF);
  std::vector<Segment> segments(offsets.size());
  std::ranges::transform(offsets, segments.begin(), &Offset::segment);
  const std::vector<int32_t> series = series_of(self, segments);
  const auto own_count =
      std::ranges::count_if(offsets, [](const Offset& offset) { return offset.weight != 0; });
  std::vector<SeriesPrior::Run> runs, common_runs;
  Vector weights;
  for (int32_t k = 0; k < std::ssize(offsets); ++k) {
    const auto& [segment, weight, spectrum, white_weight, common_weight] = offsets[k];
    if (weight == 0) continue;
    Tied& tied = tied_.emplace_back(Tied{k, weight});
    weights.push_back(weight);
    runs.push_back(
        {series[k], segment.start_s, spectrum.step_s, 1, white_weight, {spectrum}, segment.series});
    if (common_weight == 0) continue;
    if (common_runs.empty() || common_runs.back().start_s != segment.start_s) {
      common_runs.push_back({0,
                             segment.start_s,
                             spectrum.step_s,
                             1,
                             common_weight,
                             {{spectrum.step_s, segment.common}},
                             segment.series});
    }
    common_runs.back().model.followers.push_back(spectrum);
    tied.common = static_cast<int32_t>(own_count + std::ssize(common_runs) - 1);
    tied.follower_share = SeriesPrior::follower_share(spectrum);
  }
  unknowns_ = runs.size() + common_runs.size();
  own_.emplace(self, runs, weights);
  if (!common_runs.empty()) common_.emplace(self, common_runs, Vector());
}

OffsetPrior::Vector OffsetPrior::predicted(const Vector& unknowns) const {
  Vector values(segments_, 0), common(common_ ? segments_ : 0, 0);
  for (std::size_t i = 0; i < tied_.size(); ++i) {
    values[tied_[i].segment] = unknowns[i];
    if (tied_[i].common >= 0) common[tied_[i].segment] = unknowns[tied_[i].common];
  }
  if (slopes_.any()) {
    values.resize(2 * segments_, 0);
    const std::span slopes = std::span(values).subspan(segments_);
    slopes_.add_slopes(&Segment::noise, values, slopes);
    if (common_) slopes_.add_slopes(&Segment::common, common, slopes);
  }
  std::ranges::transform(common, values, values.begin(), std::plus());
  return values;
}

void OffsetPrior::add_transposed(const Vector& values, Vector& unknowns) const {
  const auto add = [&](const Vector& own, const Vector& common) {
    for (std::size_t i = 0; i < tied_.size(); ++i) {
      unknowns[i] += own[tied_[i].segment];
      if (tied_[i].common >= 0) unknowns[tied_[i].common] += common[tied_[i].segment];
    }
  };
  add(values, values);
  if (!slopes_.any()) return;
  const std::span slopes = std::span(values).subspan(segments_);
  add(slopes_.transposed(&Segment::noise, slopes), slopes_.transposed(&Segment::common, slopes));
}

void OffsetPrior::apply(const Vector& unknowns, Vector& fitted, Vector& result) const {
  const std::size_t own = tied_.size();
  own_->apply(std::span(unknowns).first(own), std::span(result).first(own));
  if (common_) common_->apply(std::span(unknowns).subspan(own), std::span(result).subspan(own));
  fitted = predicted(unknowns);
  Vector weighted(fitted.size(), 0);
  for (const Tied& tied : tied_) weighted[tied.segment] = tied.weight * fitted[tied.segment];
  for (const auto& [row, column, value] : slope_weights_)
    weighted[segments_ + row] += value * fitted[segments_ + column];
  add_transposed(weighted, result);
}

void OffsetPrior::precondition(Vector residual, Vector& result) const {
  const std::size_t own = tied_.size();
  own_->precondition(std::span(residual).first(own), std::span(result).first(own));
  if (!common_) return;
  for (std::size_t i = 0; i < own; ++i) {
    if (tied_[i].common >= 0) residual[tied_[i].common] -= tied_[i].follower_share * residual[i];
  }
  common_->precondition(std::span(residual).subspan(own), std::span(result).subspan(own));
  for (std::size_t i = 0; i < own; ++i) {
    if (tied_[i].common >= 0) result[i] -= tied_[i].follower_share * result[tied_[i].common];
  }
}

// The conjugate gradient fits the unknowns. The result is what that leaves of the offsets, times their
// weights, and minus the fitted slopes.
std::vector<double> OffsetPrior::weighed(std::span<const double> measures) const {
  constexpr int kMostSteps = 2000;
  constexpr double kLeftSquared = 1e-14, kRoundingSquared = 1e-28;
  const auto product = [](const Vector& a, const Vector& b) {
    return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
  };
  Vector result(measures.begin(), measures.end()), residual(unknowns_, 0), direction(unknowns_, 0),
      work(unknowns_), fitted;
  std::fill_n(result.begin(), segments_, 0);
  for (const Tied& tied : tied_) result[tied.segment] = tied.weight * measures[tied.segment];
  add_transposed(result, residual);
  std::ranges::fill(std::span(result).subspan(segments_), 0);
  double first = 0, last = 1;
  for (int step = 0; step < kMostSteps; ++step) {
    precondition(residual, work);
    const double size = product(residual, work);
    if (step == 0) first = size;
    // The result can be far smaller than the offsets, and the slowest noise magnifies its error.
    double result_size = 0;
    for (const Tied& tied : tied_) result_size += std::pow(result[tied.segment], 2) / tied.weight;
    if (size <= std::max(kLeftSquared * std::min(first, result_size), kRoundingSquared * first))
      return result;
    for (std::size_t i = 0; i < unknowns_; ++i) direction[i] = work[i] + size / last * direction[i];
    last = size;
    apply(direction, fitted, work);
    const double length = size / product(direction, work);
    for (std::size_t i = 0; i < unknowns_; ++i) residual[i] -= length * work[i];
    for (const Tied& tied : tied_) result[tied.segment] -= length * tied.weight * fitted[tied.segment];
    for (std::size_t i = segments_; i < result.size(); ++i) result[i] -= length * fitted[i];
  }
  throw Failure("the offsets could not be weighed by their prior in {} steps; the spectrum is too extreme",
                kMostSteps);
}

}  // namespace ringscan
