#include "solve/covariance/common_fit.hpp"

namespace ringscan {

CommonFit::CommonFit(std::vector<SegmentFit*> fits, const SegmentPriors::Harmonics& prior, double sigma,
                     BatchFilter& filter)
    : fits_(std::move(fits)), filter_(filter) {
  const int64_t period = prior.period;
  for (const SegmentFit* fit : fits_) is_filter_ = is_filter_ && fit->is_filter_of_period(period);
  std::vector<double> left(period / 2 + 1, 0), factors = left;
  for (std::size_t k = 1; k < prior.precisions.size(); ++k) {
    for (const SegmentFit* fit : fits_)
      left[k] += fit->weight_left_at(static_cast<double>(k) / static_cast<double>(period));
    factors[k] = 1 / (left[k] + prior.precisions[k] / (sigma * sigma));
  }
  gains_ = gains_of_harmonics(factors, period, prior.length);
  if (!is_filter_) weights_left_ = gains_of_harmonics(left, period, prior.length);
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
