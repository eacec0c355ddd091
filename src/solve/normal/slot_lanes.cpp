#include "solve/normal/slot_lanes.hpp"

#include <array>

#include "solve/pixels/cell_view.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/normal/slot_lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

// Asks for the slot of a later passage, since waiting for a slot is most of a pass.
template <int Stokes>
HWY_INLINE void prefetch_later_slot(const Passages& passages, int64_t passage, const float* values) {
  constexpr int64_t kAhead = 24;
  const float* slot =
      values + kLanes * Stokes * passages.slot[std::min(passage + kAhead, std::ssize(passages.slot) - 1)];
  for (int64_t k = 0; k < Stokes * kLanes; k += 16) __builtin_prefetch(slot + k);
}

// Rounds the weights of one passage. Own sums are in the samples' unit, so they take the factor first.
template <class Reader>
HWY_INLINE std::array<float, Reader::kStokes> rounded_weights(const Reader& weights, int64_t passage,
                                                              double factor) {
  const auto exact = weights(passage).with_unit(weights.unit);
  std::array<float, Reader::kStokes> rounded;
  for (int k = 0; k < Reader::kStokes; ++k) rounded[k] = static_cast<float>(factor * exact[k]);
  return rounded;
}

template <class Reader>
void bin_segment(const Passages& passages, double factor, const float* x, float* sums) {
  const Reader weights(passages);
  const int32_t* slots = passages.slot.data();
  for (int64_t b = 0, i = 0; const int64_t end : passages.ends) {
    const Vector offset = load(x, b++);
    for (; i < end; ++i) {
      prefetch_later_slot<Reader::kStokes>(passages, i, sums);
      for (int64_t place = int64_t{Reader::kStokes} * slots[i];
           const float weight : rounded_weights(weights, i, factor * weights.factor))
        add_times(offset, weight, sums, place++);
    }
  }
}

template <class Reader>
void scan_segment(const Passages& passages, double factor, const double* own_weights, const float* sky,
                  const float* x, float* y, PerLane& curvature) {
  const Reader weights(passages);
  const int32_t* slots = passages.slot.data();
  Vector products = hn::Zero(Floats());
  for (int64_t b = 0, i = 0; const int64_t end : passages.ends) {
    const Vector offset = load(x, b);
    Vector scanned = hn::Zero(Floats());
    for (; i < end; ++i) {
      prefetch_later_slot<Reader::kStokes>(passages, i, sky);
      const std::array weight = rounded_weights(weights, i, factor * weights.factor);
      const int64_t place = int64_t{Reader::kStokes} * slots[i];
      Vector seen = hn::Mul(load(sky, place), each_lane(weight[0]));
      for (int k = 1; k < Reader::kStokes; ++k)
        seen = hn::MulAdd(load(sky, place + k), each_lane(weight[k]), seen);
      scanned = hn::Add(scanned, seen);
    }
    const Vector own = own_weights != nullptr
                           ? hn::Mul(offset, each_lane(static_cast<float>(factor * own_weights[b])))
                           : load(y, b);
    const Vector product = hn::Sub(own, scanned);
    store(product, y, b++);
    products = hn::MulAdd(offset, product, products);
  }
  add_lanes(products, curvature);
}

void bin_passages(std::span<const Passages> segments, int stokes, double factor, const float* x,
                  float* sums) {
  for (const Passages& passages : segments) {
    with_weights(passages, stokes,
                 [&]<class Reader>(Reader) { bin_segment<Reader>(passages, factor, x, sums); });
    x += std::ssize(passages.ends) * kLanes;
  }
}

PerLane scan_passages(std::span<const Passages> segments, int stokes, double factor, const double* weights,
                      const float* sky, const float* x, float* y) {
  PerLane curvature{};
  int64_t first = 0;
  for (const Passages& passages : segments) {
    with_weights(passages, stokes, [&]<class Reader>(Reader) {
      scan_segment<Reader>(passages, factor, weights != nullptr ? weights + first : nullptr, sky,
                           x + first * kLanes, y + first * kLanes, curvature);
    });
    first += std::ssize(passages.ends);
  }
  return curvature;
}

template <int Stokes>
void couple_pixels(std::span<Delivery<float>> deliveries, std::span<const float> matrices) {
  constexpr int64_t kTile = 64, kWidth = Stokes == 1 ? 1 : 6;
  HWY_ALIGN std::array<float, kTile * Stokes * kLanes> totals;
  for (int64_t first = 0; first < std::ssize(matrices) / kWidth; first += kTile) {
    totals.fill(0);
    const auto is_in_tile = [first](const Delivery<float>& each) {
      return each.pixel != each.end && *each.pixel < first + kTile;
    };
    for (Delivery<float> each : deliveries) {
      for (; is_in_tile(each); ++each.pixel, each.sums += Stokes * kLanes) {
        for (int k = 0; k < Stokes; ++k)
          add_times(load(each.sums, k), 1, totals.data(), (*each.pixel - first) * Stokes + k);
      }
    }
    for (Delivery<float>& delivery : deliveries) {
      // A store of a vector could change the original, for all the compiler knows.
      Delivery<float> each = delivery;
      for (; is_in_tile(each); ++each.pixel, each.sums += Stokes * kLanes) {
        const int64_t pixel = *each.pixel;
        for (int r = 0; r < Stokes; ++r) {
          Vector value = hn::Zero(Floats());
          for (int c = 0; c < Stokes; ++c)
            value = hn::MulAdd(load(totals.data(), (pixel - first) * Stokes + c),
                               each_lane(matrices[pixel * kWidth + kSymmetricElement[r][c]]), value);
          store(value, each.sums, r);
        }
      }
      delivery = each;
    }
  }
}

void couple_deliveries(std::span<Delivery<float>> deliveries, int stokes, std::span<const float> matrices) {
  (stokes == 1 ? couple_pixels<1> : couple_pixels<3>)(deliveries, matrices);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(bin_passages);
HWY_EXPORT(scan_passages);
HWY_EXPORT(couple_deliveries);

void bin_passages_in_lanes(std::span<const Passages> segments, int stokes, double factor, const float* x,
                           float* sums) {
  HWY_DYNAMIC_DISPATCH(bin_passages)(segments, stokes, factor, x, sums);
}

PerLane scan_passages_in_lanes(std::span<const Passages> segments, int stokes, double factor,
                               const double* weights, const float* sky, const float* x, float* y) {
  return HWY_DYNAMIC_DISPATCH(scan_passages)(segments, stokes, factor, weights, sky, x, y);
}

void couple_lanes(std::span<Delivery<float>> deliveries, int stokes, std::span<const float> matrices) {
  HWY_DYNAMIC_DISPATCH(couple_deliveries)(deliveries, stokes, matrices);
}

}  // namespace ringscan
#endif
