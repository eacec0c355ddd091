#include "solve/covariance/offset_prior.hpp"

namespace ringscan {

OffsetPrior::OffsetPrior(std::span<const Offset> offsets, const PredictedSlopes& slopes,
                         std::vector<SparseElement> slope_weights)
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
    TiedSegment& tied = tied_.emplace_back(TiedSegment{k, weight});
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
  own_.emplace(self, runs, weights);
  if (!common_runs.empty()) common_.emplace(self, common_runs, Vector());

  const int64_t unknowns = std::ssize(runs) + std::ssize(common_runs);
  matrix_ = operator_of([this](auto x, auto y) { multiply(x, y); });
  const Coupling inverse{operator_of([this](auto x, auto y) { precondition(x, y); }), {0, unknowns}};
  solver_.emplace(self, *matrix_, CoupledDiagonal{.couplings = {inverse}}, unknowns, 1);
}

OffsetPrior::Vector OffsetPrior::predicted(std::span<const double> unknowns) const {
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

void OffsetPrior::add_transposed(const Vector& values, std::span<double> unknowns) const {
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

void OffsetPrior::multiply(std::span<const double> unknowns, std::span<double> result) const {
  const std::size_t own = tied_.size();
  own_->apply(unknowns.first(own), result.first(own));
  if (common_) common_->apply(unknowns.subspan(own), result.subspan(own));
  const Vector fitted = predicted(unknowns);
  Vector weighted(fitted.size(), 0);
  for (const TiedSegment& tied : tied_) weighted[tied.segment] = tied.weight * fitted[tied.segment];
  for (const auto& [row, column, value] : slope_weights_)
    weighted[segments_ + row] += value * fitted[segments_ + column];
  add_transposed(weighted, result);
}

// The data fix only the sum of a segment's own offset and the common one, so the first is eliminated.
void OffsetPrior::precondition(std::span<const double> residual, std::span<double> result) const {
  const std::size_t own = tied_.size();
  own_->precondition(residual.first(own), result.first(own));
  if (!common_) return;
  Vector reduced(residual.begin(), residual.end());
  for (std::size_t i = 0; i < own; ++i) {
    if (tied_[i].common >= 0) reduced[tied_[i].common] -= tied_[i].follower_share * residual[i];
  }
  common_->precondition(std::span(reduced).subspan(own), result.subspan(own));
  for (std::size_t i = 0; i < own; ++i) {
    if (tied_[i].common >= 0) result[i] -= tied_[i].follower_share * result[tied_[i].common];
  }
}

// It is what the fit leaves of the offsets, times their weights, and then minus the fitted slopes.
OffsetPrior::Vector OffsetPrior::weighted_misfit(std::span<const double> measures,
                                                 std::span<const double> unknowns) const {
  const Vector fitted = predicted(unknowns);
  Vector misfit(fitted.size(), 0);
  for (const TiedSegment& tied : tied_)
    misfit[tied.segment] = tied.weight * (measures[tied.segment] - fitted[tied.segment]);
  for (std::size_t i = segments_; i < misfit.size(); ++i) misfit[i] = -fitted[i];
  return misfit;
}

std::vector<double> OffsetPrior::weighed(std::span<const double> measures) {
  constexpr int kMostSteps = 2000;
  constexpr double kToleranceSquared = 1e-14, kRoundingSquared = 1e-28;
  Vector weighted(measures.begin(), measures.end());
  std::fill_n(weighted.begin(), segments_, 0);
  for (const TiedSegment& tied : tied_) weighted[tied.segment] = tied.weight * measures[tied.segment];
  std::ranges::fill(solver_->residual().flat(), 0);
  add_transposed(weighted, solver_->residual().flat());

  // The result can be far smaller than the offsets, and the slowest noise magnifies its error, so the
  // tolerance is relative to it too. The solution lags by a step, whose size bounds what that changes.
  const auto least_result_squared = [&](const CgProgress& progress) {
    const Vector misfit = weighted_misfit(measures, solver_->solution().flat());
    double squares = 0;
    for (const TiedSegment& tied : tied_) squares += std::pow(misfit[tied.segment], 2) / tied.weight;
    return std::pow(std::max(0.0, std::sqrt(squares) - std::sqrt(progress.gained[0])), 2);
  };
  double first = 0;
  bool is_solved = false;
  solver_->solve([&](const CgProgress& progress) {
    const double left = progress.weighted_residual[0];
    if (progress.steps == 0) first = left;
    is_solved =
        left <= kRoundingSquared * first ||
        (left <= kToleranceSquared * first && left <= kToleranceSquared * least_result_squared(progress));
    return LaneSet(is_solved || progress.steps == kMostSteps ? 0 : 1);
  });
  if (!is_solved)
    throw Failure("the offsets could not be weighed by their prior; the spectrum is too extreme");
  return weighted_misfit(measures, solver_->solution().flat());
}

}  // namespace ringscan
