#include "solve/covariance/common_fit.hpp"

#include "solve/covariance/filtered_solver.hpp"

namespace ringscan {

CommonFit::CommonFit(std::vector<SegmentFit*> fits, const WeighedSegment& leader, double sigma,
                     SegmentFit::Kinds& kinds)
    : fits_(std::move(fits)) {
  SegmentFit::Kinds::Kind& kind = kinds.of(leader, &Segment::common);
  filter_ = &kind.filter;
  const int64_t period = filter_->period();
  left_.assign(period / 2 + 1, 0);
  gains_ = left_;
  for (const SegmentFit* fit : fits_) is_even_ = is_even_ && fit->is_filter_of_period(period);
  for (std::size_t k = 1; k < kind.precisions.size(); ++k) {
    double left = 0;
    for (const SegmentFit* fit : fits_)
      left += fit->weight_left_at(static_cast<double>(k) / static_cast<double>(period));
    left_[k] = static_cast<float>(left);
    gains_[k] = static_cast<float>(1 / (left + kind.precisions[k] / (sigma * sigma)));
  }
}

void CommonFit::fit(Bundles residuals) {
  if (is_even_) return filter_->apply(gains_, residuals, residuals);
  const auto add_departure = [this](ConstBundles common, Bundles result) {
    work_.resize(common.size());
    filter_->apply(left_, common, work_);
    add_columns(all_equal(-1), work_, result);
    for (SegmentFit* fit : fits_) {
      scale_rows(fit->weights(), common, work_);
      fit->add_residual(work_, result);
    }
  };
  // The segments' own fits, which each step calls, are ten times closer.
  constexpr float kTolerance = 1e-4F;
  solve_near_filter(*filter_, gains_, add_departure, kTolerance, residuals);
}

}  // namespace ringscan
