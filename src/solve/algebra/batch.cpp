#include "solve/algebra/batch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/algebra/batch.cpp"
#include <hwy/foreach_target.h>

#include "base/dispatch.hpp"
#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

int count_lanes() {
  return static_cast<int>(hn::Lanes(Floats()));
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {
namespace {

template <class Real>
PerLane products_of(Batch<const Real> a, Batch<const Real> b) {
  PerLane sums{};
  with_width(a.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : a.width;
    PerLane own{};
    for (int64_t row = 0; row < a.rows; ++row) {
      for (int k = 0; k < width; ++k) own[k] += double{a.values[row * width + k]} * b.values[row * width + k];
    }
    sums = own;
  });
  return sums;
}

[[gnu::flatten]] RINGSCAN_DISPATCHED PerLane float_products(Batch<const float> a, Batch<const float> b) {
  return products_of(a, b);
}

}  // namespace

HWY_EXPORT(count_lanes);

int lane_count() {
  return HWY_DYNAMIC_DISPATCH(count_lanes)();
}

PerLane lane_products(Batch<const float> a, Batch<const float> b) {
  return float_products(a, b);
}

PerLane lane_products(Batch<const double> a, Batch<const double> b) {
  return products_of(a, b);
}

}  // namespace ringscan
#endif
