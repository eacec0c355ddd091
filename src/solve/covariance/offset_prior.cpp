#include "solve/covariance/offset_prior.hpp"

#include "solve/covariance/batch_operator.hpp"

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
  std::vector<double> weights;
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
  if (!common_runs.empty()) common_.emplace(self, common_runs, std::vector<double>());

  const int64_t unknowns = std::ssize(runs) + std::ssize(common_runs);
  matrix_ = operator_in_precision<double>([this](auto x, auto y) { multiply(x, y); });
  const Coupling inverse{operator_in_precision<double>([this](auto x, auto y) { precondition(x, y); }),
                         {0, unknowns}};
  solver_.emplace(self, *matrix_, CoupledDiagonal{.couplings = {inverse}}, unknowns, kColumnsAtOnce);
}

void OffsetPrior::predict(std::span<const ColumnRow> unknowns) {
  fitted_.assign((slopes_.any() ? 2 : 1) * segments_, ColumnRow::Zero());
  work_.assign(common_ ? segments_ : 0, ColumnRow::Zero());
  for (std::size_t i = 0; i < tied_.size(); ++i) {
    fitted_[tied_[i].segment] = unknowns[i];
    if (tied_[i].common >= 0) work_[tied_[i].segment] = unknowns[tied_[i].common];
  }
  const std::span slopes = std::span(fitted_).subspan(segments_);
  slopes_.add_slopes(&Segment::noise, fitted_, slopes);
  if (common_) slopes_.add_slopes(&Segment::common, work_, slopes);
  for (std::size_t k = 0; k < work_.size(); ++k) fitted_[k] += work_[k];
}

void OffsetPrior::add_transposed(const Columns& values, std::span<ColumnRow> unknowns) const {
  const auto add = [&](const Columns& own, const Columns& common) {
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

void OffsetPrior::multiply(Batch<const double> unknowns, Batch<double> result) {
  const Slab own{0, std::ssize(tied_)}, common{own.end, result.rows};
  own_->multiply<double>(SeriesPrior::Matrix::precision, unknowns.part(own), result.part(own), 1,
                         Update::set);
  if (common_)
    common_->multiply<double>(SeriesPrior::Matrix::precision, unknowns.part(common), result.part(common), 1,
                              Update::set);
  predict(rows_of(unknowns));
  for (const TiedSegment& tied : tied_) fitted_[tied.segment] *= tied.weight;
  work_.assign(fitted_.size() - segments_, ColumnRow::Zero());
  for (const auto& [row, column, value] : slope_weights_) work_[row] += value * fitted_[segments_ + column];
  std::ranges::copy(work_, fitted_.end() - std::ssize(work_));
  add_transposed(fitted_, rows_of(result));
}

// The data fix only the sum of a segment's own offset and the common one, so the first is eliminated.
void OffsetPrior::precondition(Batch<const double> residual, Batch<double> result) {
  const Slab own{0, std::ssize(tied_)}, common{own.end, result.rows};
  own_->multiply<double>(SeriesPrior::Matrix::inverse, residual.part(own), result.part(own), 1, Update::set);
  if (!common_) return;
  const std::span given = rows_of(residual);
  const std::span found = rows_of(result);
  work_.assign(given.begin(), given.end());
  for (int64_t i = 0; i < own.end; ++i) {
    if (tied_[i].common >= 0) work_[tied_[i].common] -= tied_[i].follower_share * given[i];
  }
  common_->multiply<double>(SeriesPrior::Matrix::inverse, as_batch(work_).part(common), result.part(common),
                            1, Update::set);
  for (int64_t i = 0; i < own.end; ++i) {
    if (tied_[i].common >= 0) found[i] -= tied_[i].follower_share * found[tied_[i].common];
  }
}

ColumnRow OffsetPrior::squared_misfit(const Columns& measures) {
  predict(rows_of(solver_->solution()));
  ColumnRow squares = ColumnRow::Zero();
  for (const TiedSegment& tied : tied_)
    squares += tied.weight * (measures[tied.segment] - fitted_[tied.segment]).square();
  return squares;
}

// The result is what the fit leaves of the offsets, times their weights, and then minus the fitted slopes.
void OffsetPrior::weigh(Columns& measures) {
  constexpr int kMostSteps = 2000;
  constexpr double kToleranceSquared = 1e-14, kRoundingSquared = 1e-28;
  work_ = measures;
  for (const TiedSegment& tied : tied_) work_[tied.segment] *= tied.weight;
  std::ranges::fill(solver_->residual().flat(), 0);
  add_transposed(work_, rows_of(solver_->residual()));

  // The result can be far smaller than the offsets, and the slowest noise magnifies its error, so the
  // tolerance is relative to it too. The solution lags by a step, whose size bounds what that changes.
  PerLane first{};
  LaneSet unsolved((1U << kColumnsAtOnce) - 1);
  solver_->solve([&](const CgProgress& progress) {
    if (progress.steps == 0) first = progress.weighted_residual;
    std::optional<ColumnRow> squares;
    for (int c = 0; c < kColumnsAtOnce; ++c) {
      const double left = progress.weighted_residual[c];
      if (left <= kRoundingSquared * first[c]) unsolved.reset(c);
      if (!unsolved[c] || left > kToleranceSquared * first[c]) continue;
      if (!squares) squares = squared_misfit(measures);
      const double least = std::max(0.0, std::sqrt((*squares)[c]) - std::sqrt(progress.gained[c]));
      if (left <= kToleranceSquared * least * least) unsolved.reset(c);
    }
    return progress.steps < kMostSteps ? unsolved : LaneSet();
  });
  if (unsolved.any())
    throw Failure("the offsets could not be weighed by their prior; the spectrum is too extreme");

  predict(rows_of(solver_->solution()));
  for (const TiedSegment& tied : tied_)
    fitted_[tied.segment] = tied.weight * (measures[tied.segment] - fitted_[tied.segment]);
  for (std::size_t i = segments_; i < fitted_.size(); ++i) fitted_[i] = -fitted_[i];
  measures.swap(fitted_);
}

}  // namespace ringscan
