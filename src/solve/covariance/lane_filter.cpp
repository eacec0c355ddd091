#include "solve/covariance/lane_filter.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/covariance/lane_filter.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/normal/lane_fft-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

// A real series has the conjugate transform when it is reversed.
void apply_gains(const FilterGains& gains, Slab harmonics, float* points) {
  const bool has_mirror = !gains.mirrored.empty();
  for (int64_t k = harmonics.begin; k < harmonics.end; ++k) {
    const LanePoint point = LanePoint::at(points, k);
    const Vector gain = each_lane(gains.direct[k]);
    LanePoint result{hn::Mul(gain, point.real), hn::Mul(gain, point.imaginary)};
    if (has_mirror) {
      const LanePoint image = point.times(gains.mirrored[k].real(), -gains.mirrored[k].imag());
      result = {hn::Add(result.real, image.real), hn::Sub(result.imaginary, image.imaginary)};
    }
    result.put(points, k);
  }
}

// Each quarter is transformed, multiplied and transformed back while it is in the cache.
void convolve(const FilterGains& gains, const std::complex<float>* turns, Slab part, float* points) {
  constexpr int64_t kPointsInCache = 128;
  const int64_t count = part.size();
  float* const own = points + 2 * part.begin * kLanes;
  if (count <= kPointsInCache) {
    transform_lanes<true>(own, count, turns + count / 2);
    apply_gains(gains, part, points);
    transform_lanes<false>(own, count, turns + count / 2);
    return;
  }
  join_quarters<true>(own, count / 4, turns + count / 2, 1);
  for (int64_t first = part.begin; first < part.end; first += count / 4)
    convolve(gains, turns, {first, first + count / 4}, points);
  join_quarters<false>(own, count / 4, turns + count / 2, 1);
}

void filter_lanes(const FilterGains& gains, const BatchFilter::Phases& phases, Batch<const float> x,
                  Batch<float> y, Array<float>& room) {
  const int64_t count = std::ssize(gains.direct);
  if (std::ssize(room) < 2 * count * kLanes) room.resize(2 * count * kLanes);
  float* const points = room.data();
  const std::complex<float>* const twists = phases.twists.data();
  for (int64_t lane = 0; lane < kMostLanes; lane += kLanes) {
    for (int64_t i = 0; i < x.rows; ++i) {
      const Vector value = hn::LoadU(Floats(), wide_row(x, i) + lane);
      LanePoint{hn::Mul(value, each_lane(twists[i].real())), hn::Mul(value, each_lane(-twists[i].imag()))}
          .put(points, i);
    }
    std::fill(points + 2 * x.rows * kLanes, points + 2 * count * kLanes, 0.0F);
    convolve(gains, phases.turns.data(), {0, count}, points);
    for (int64_t i = 0; i < y.rows; ++i)
      hn::StoreU(LanePoint::at(points, i).times(twists[i].real(), twists[i].imag()).real, Floats(),
                 wide_row(y, i) + lane);
  }
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(filter_lanes);

void filter_in_lanes(const FilterGains& gains, const BatchFilter::Phases& phases, Batch<const float> x,
                     Batch<float> y, Array<float>& points) {
  HWY_DYNAMIC_DISPATCH(filter_lanes)(gains, phases, x, y, points);
}

}  // namespace ringscan
#endif
