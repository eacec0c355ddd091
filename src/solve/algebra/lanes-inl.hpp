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

// Highway exports plain functions alone. These three name the two instances of a template on the precision,
// export them, and pick one.
// NOLINTBEGIN(bugprone-macro-parentheses): the name of a template cannot stand in parentheses.
#define RINGSCAN_IN_BOTH_PRECISIONS(name)      \
  constexpr auto& name##_floats = name<float>; \
  constexpr auto& name##_doubles = name<double>
// NOLINTEND(bugprone-macro-parentheses)
#define RINGSCAN_EXPORT_BOTH(name) \
  HWY_EXPORT(name##_floats);       \
  HWY_EXPORT(name##_doubles)
#define RINGSCAN_DISPATCH_FOR(Real, name)        \
  std::get<std::is_same_v<Real, float> ? 0 : 1>( \
      std::pair(&HWY_DYNAMIC_DISPATCH(name##_floats), &HWY_DYNAMIC_DISPATCH(name##_doubles)))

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

/// The row of a batch of floats or of doubles that fills a register.
template <class Real>
using Row = hn::CappedTag<Real, 64 / sizeof(Real)>;

/// Adds each lane of a row of any width to its sum.
template <class Tag>
HWY_INLINE void add_lanes(Tag tag, hn::Vec<Tag> values, double* sums) {
  std::array<hn::TFromD<Tag>, hn::MaxLanes(Tag())> lanes;
  hn::StoreU(values, tag, lanes.data());
  for (std::size_t k = 0; k < lanes.size(); ++k) sums[k] += lanes[k];
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
