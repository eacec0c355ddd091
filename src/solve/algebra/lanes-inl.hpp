// One row of a batch of floats as a vector register, for files that Highway compiles for each instruction
// set.
#if defined(RINGSCAN_LANES_TOGGLE) == defined(HWY_TARGET_TOGGLE)
#ifdef RINGSCAN_LANES_TOGGLE
#undef RINGSCAN_LANES_TOGGLE
#else
#define RINGSCAN_LANES_TOGGLE
#endif

#include <hwy/highway.h>

#include <cstdint>

#include "solve/algebra/batch.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;
constexpr int64_t kLanes = hn::MaxLanes(Floats());

HWY_INLINE Vector load(const float* values, int64_t index) {
  return hn::Load(Floats(), values + index * kLanes);
}

HWY_INLINE void store(Vector value, float* values, int64_t index) {
  hn::Store(value, Floats(), values + index * kLanes);
}

HWY_INLINE Vector each_lane(float value) {
  return hn::Set(Floats(), value);
}

HWY_INLINE void add_times(Vector value, float factor, float* values, int64_t index) {
  store(hn::MulAdd(value, each_lane(factor), load(values, index)), values, index);
}

HWY_INLINE void add_lanes(Vector values, PerLane& sums) {
  std::array<float, 16> floats{};
  hn::StoreU(values, Floats(), floats.data());
  for (std::size_t k = 0; k < sums.size(); ++k) sums[k] += floats[k];
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
