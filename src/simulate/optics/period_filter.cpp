#include "simulate/optics/period_filter.hpp"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simulate/optics/period_filter.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Several periods share each load of the weights, and two vectors of samples each load of an instant.
template <int Periods>
HWY_INLINE void filter_together(const PeriodFilter& filter, const float* values, int64_t stride,
                                float* samples) {
  constexpr int64_t kGroup = PeriodFilter::kGroup;
  const hn::CappedTag<float, kGroup / 2> tag;
  const int64_t instants = filter.instants, span = filter.span, lanes = static_cast<int64_t>(hn::Lanes(tag));
  for (int64_t s = 0; s < PeriodFilter::kSamples; s += 2 * lanes) {
    const float* weights = &filter.weights[s / kGroup * filter.streams * span * kGroup + s % kGroup];
    hn::Vec<decltype(tag)> early[Periods], late[Periods];
    for (int p = 0; p < Periods; ++p) early[p] = late[p] = hn::Zero(tag);
    for (int64_t stream = 0; stream < filter.streams; ++stream) {
      const float* from = values + stream * stride + filter.first[s / kGroup];
      for (int64_t k = 0; k < span; ++k, weights += kGroup) {
        const auto of_early = hn::Load(tag, weights), of_late = hn::Load(tag, weights + lanes);
        for (int p = 0; p < Periods; ++p) {
          const auto value = hn::Set(tag, from[p * instants + k]);
          early[p] = hn::MulAdd(of_early, value, early[p]);
          late[p] = hn::MulAdd(of_late, value, late[p]);
        }
      }
    }
    for (int64_t p = 0; p < Periods; ++p) {
      hn::StoreU(early[p], tag, samples + p * PeriodFilter::kSamples + s);
      hn::StoreU(late[p], tag, samples + p * PeriodFilter::kSamples + s + lanes);
    }
  }
}

void filter_periods(const PeriodFilter& filter, const float* values, int64_t stride, int64_t periods,
                    float* samples) {
  constexpr int kTogether = 6;
  if (periods < kTogether) {
    for (int64_t p = 0; p < periods; ++p)
      filter_together<1>(filter, values + p * filter.instants, stride, samples + p * PeriodFilter::kSamples);
    return;
  }
  for (int64_t done = 0; done < periods; done += kTogether) {
    const int64_t p = std::min(done, periods - kTogether);  // The last may overlap those before.
    filter_together<kTogether>(filter, values + p * filter.instants, stride,
                               samples + p * PeriodFilter::kSamples);
  }
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(filter_periods);

void PeriodFilter::apply(const float* values, int64_t stride, int64_t periods, float* samples) const {
  HWY_DYNAMIC_DISPATCH(filter_periods)(*this, values, stride, periods, samples);
}

}  // namespace ringscan
#endif
