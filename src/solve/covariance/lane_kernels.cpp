#include "solve/covariance/lane_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/covariance/lane_kernels.cpp"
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

template <int Sums>
void add_pair_products(const StretchNoise& noise, const float* x, float* y) {
  const int64_t count = std::ssize(noise.pair_counts);
  const auto place = [count](int k, int64_t stretch) {
    return (k * count + stretch) * (kMostLanes / kLanes);
  };
  const StretchNoise::Pair* pair = noise.pairs.data();
  for (int64_t s = 0; s < count; ++s) {
    std::array<Vector, Sums> own, sums;
    for (int k = 0; k < Sums; ++k) {
      own[k] = load(x, place(k, s));
      sums[k] = hn::Zero(Floats());
    }
    for (const auto* end = pair + noise.pair_counts[s]; pair != end; ++pair) {
      const int64_t other = pair->other;
      std::array<Vector, Sums> terms;
      for (int l = 0; l < Sums; ++l) {
        const Vector value = load(x, place(l, other));
        Vector result = load(y, place(l, other));
        for (int k = 0; k < Sums; ++k) {
          const Vector covariance = each_lane(pair->covariance[k][l]);
          terms[k] = l == 0 ? hn::Mul(covariance, value) : hn::MulAdd(covariance, value, terms[k]);
          result = hn::MulAdd(covariance, own[k], result);
        }
        store(result, y, place(l, other));
      }
      for (int k = 0; k < Sums; ++k) sums[k] = hn::Add(sums[k], terms[k]);
    }
    for (int k = 0; k < Sums; ++k) add_times(sums[k], 1, y, place(k, s));
  }
}

void add_near_lanes(const StretchNoise& noise, Batch<const float> x, Batch<float> y) {
  for (int64_t lane = 0; lane < kMostLanes; lane += kLanes)
    (noise.of_grid.sums == 1 ? add_pair_products<1> : add_pair_products<3>)(noise, x.values + lane,
                                                                            y.values + lane);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(filter_lanes);
HWY_EXPORT(add_near_lanes);

void filter_in_lanes(const FilterGains& gains, const BatchFilter::Phases& phases, Batch<const float> x,
                     Batch<float> y, Array<float>& points) {
  HWY_DYNAMIC_DISPATCH(filter_lanes)(gains, phases, x, y, points);
}

void add_near_noise(const StretchNoise& noise, Batch<const float> x, Batch<float> y) {
  HWY_DYNAMIC_DISPATCH(add_near_lanes)(noise, x, y);
}

}  // namespace ringscan
#endif
