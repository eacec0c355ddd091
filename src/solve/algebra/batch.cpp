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
void add_products_of(Batch<const Real> a, Batch<const Real> b, PerLane& sums) {
  with_width(a.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : a.width;
    PerLane own{};
    for (int64_t row = 0; row < a.rows; ++row) {
      for (int k = 0; k < width; ++k) own[k] += double{a.values[row * width + k]} * b.values[row * width + k];
    }
    for (int k = 0; k < width; ++k) sums[k] += own[k];
  });
}

[[gnu::flatten]] RINGSCAN_DISPATCHED void add_float_products(Batch<const float> a, Batch<const float> b,
                                                             PerLane& sums) {
  add_products_of(a, b, sums);
}

}  // namespace

HWY_EXPORT(count_lanes);

int lane_count() {
  return HWY_DYNAMIC_DISPATCH(count_lanes)();
}

void add_products(Batch<const float> a, Batch<const float> b, PerLane& sums) {
  add_float_products(a, b, sums);
}

void add_products(Batch<const double> a, Batch<const double> b, PerLane& sums) {
  add_products_of(a, b, sums);
}

}  // namespace ringscan
#endif
