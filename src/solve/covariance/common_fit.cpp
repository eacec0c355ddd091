#include "solve/covariance/common_fit.hpp"

namespace ringscan {

CommonFit::CommonFit(std::vector<SegmentFit*> fits, SegmentPriors::Harmonics& prior, double sigma)
    : fits_(std::move(fits)),
      filter_(prior.filter),
      weights_left_(filter_.period() / 2 + 1, 0),
      gains_(weights_left_) {
  const int64_t period = filter_.period();
  for (const SegmentFit* fit : fits_) is_filter_ = is_filter_ && fit->is_filter_of_period(period);
  for (std::size_t k = 1; k < prior.precisions.size(); ++k) {
    double left = 0;
    for (const SegmentFit* fit : fits_)
      left += fit->weight_left_at(static_cast<double>(k) / static_cast<double>(period));
    weights_left_[k] = static_cast<float>(left);
    gains_[k] = static_cast<float>(1 / (left + prior.precisions[k] / (sigma * sigma)));
  }
}

void CommonFit::fit(Batch<float> residuals) {
  if (is_filter_) return filter_.apply(gains_, residuals, residuals);
  // This is what the segments' own fits leave of a common mode, less what they would with even weights.
  const auto departure = [this](Batch<const float> common, Batch<float> result) {
    work_.resize(common.rows);
    filter_.apply(weights_left_, common, work_);
    std::ranges::transform(work_.flat(), result.values, std::negate());
    for (SegmentFit* fit : fits_) {
      weigh_rows(fit->weights(), common, work_);
      fit->add_residual(work_, result);
    }
  };
  // The segments' own fits, which each step calls, are ten times closer.
  constexpr double kTolerance = 1e-4;
  filter_.solve_nearby(gains_, departure, kTolerance, residuals);
}

}  // namespace ringscan
