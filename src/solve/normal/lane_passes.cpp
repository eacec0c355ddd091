#include "solve/normal/lane_passes.hpp"

#include <algorithm>
#include <array>

#include "base/fixed_vectors.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/normal/lane_passes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/normal/lane_fft-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

constexpr int kTaps = BandLimit::kTaps;
constexpr int64_t kSamplesAhead = 128;

// A window holds the nodes that lie under the kernel. It is recursive, because an array of them would not
// stay in registers.
template <int Count = kTaps>
struct Window {
  Vector first;
  Window<Count - 1> rest;

  static HWY_INLINE Window at(const float* grid) {
    return {load(grid, 0), Window<Count - 1>::at(grid + kLanes)};
  }
  /// Moves on by a node, and returns the one that it leaves.
  HWY_INLINE Vector push(Vector next) {
    const Vector left = first;
    first = rest.push(next);
    return left;
  }
  HWY_INLINE Vector read(const float* taps) const {
    if constexpr (Count == 1) {
      return hn::Mul(first, each_lane(*taps));
    } else {
      return hn::MulAdd(first, each_lane(*taps), rest.read(taps + 1));
    }
  }
  HWY_INLINE void add(Vector value, const float* taps) {
    first = hn::MulAdd(value, each_lane(*taps), first);
    rest.add(value, taps + 1);
  }
};

template <>
struct Window<0> {
  static HWY_INLINE Window at(const float* /*grid*/) { return {}; }
  static HWY_INLINE Vector push(Vector next) { return next; }
  static HWY_INLINE void add(Vector /*value*/, const float* /*taps*/) {}
};

// Synthesises the amplitudes on the grid. The first nodes are repeated past its end, for the last samples'
// taps.
void fill_grid(const BandLimit& band, const float* amplitudes, float* grid) {
  std::fill_n(grid, band.nodes * kLanes, 0);
  const std::span<const BandLimit::Term> terms = band.terms;
  for (int64_t h = 0; h < std::ssize(terms) / 2; ++h) {
    const Vector amplitude = load(amplitudes, h);
    for (const auto& [place, factor] : {terms[2 * h], terms[2 * h + 1]}) {
      add_times(amplitude, factor.real(), grid, int64_t{2} * place);
      add_times(amplitude, factor.imag(), grid, int64_t{2} * place + 1);
    }
  }
  transform_lanes<false>(grid, band.nodes / 2, band.turns.data());
  std::copy_n(grid, kTaps * kLanes, grid + band.nodes * kLanes);
}

template <int Stokes>
HWY_INLINE void prefetch_slot(const SegmentView& view, int64_t sample, const float* values) {
  const float* slot = values + kLanes * Stokes * view.slots[std::min(sample + kSamplesAhead, view.known - 1)];
  for (int64_t k = 0; k < Stokes * kLanes; k += 16) __builtin_prefetch(slot + k);
}

// Prefetches half an amplitude for each node. A segment has about half as many amplitudes as nodes, so this
// spreads the fetching over the whole pass through its samples.
HWY_INLINE void prefetch_amplitudes(const float* first, int64_t node) {
  __builtin_prefetch(first + node * kLanes / 2, 0, 2);
}

// Interpolates each sample from the grid, and adds it with its weight to the sums of its slot.
template <int Stokes>
void bin_samples(const LanePass& pass, float* sums) {
  const SegmentView view = pass.view;
  const double inverse_unit = pass.inverse_unit;
  const auto weight = static_cast<float>(view.weight * inverse_unit);
  const float *grid = pass.grids, *taps = pass.band.taps.data();
  const float* next_amplitudes = pass.amplitudes + std::ssize(pass.band.terms) / 2 * kLanes;
  Window<> window = Window<>::at(grid);
  for (int64_t i = 0, node = kTaps; const int64_t end : pass.band.ends) {
    for (; i < end; ++i) {
      prefetch_slot<Stokes>(view, i, sums);
      const Vector value = window.read(taps + kTaps * i);
      const float own = view.weights != nullptr ? static_cast<float>(view.weights[i] * inverse_unit) : weight;
      const int64_t slot = int64_t{Stokes} * view.slots[i];
      add_times(value, own, sums, slot);
      if constexpr (Stokes == 3) {
        add_times(value, own * view.q[i], sums, slot + 1);
        add_times(value, own * view.u[i], sums, slot + 2);
      }
    }
    prefetch_amplitudes(next_amplitudes, node);
    window.push(load(grid, node++));
  }
}

// Applies the transpose of the interpolation, from the samples onto the grid `spread`. The samples are w g (P
// sky - T a) if `WithSeries` is set, and P sky otherwise. `result` is only prefetched.
template <int Stokes, bool WithSeries>
void spread_samples(const LanePass& pass, const float* sky, float* spread, const float* result) {
  const SegmentView view = pass.view;
  const double inverse_unit = pass.inverse_unit, *gain = pass.gain;
  const float *amplitudes = pass.amplitudes, *grid = pass.grids, *taps = pass.band.taps.data();
  const Vector zero = hn::Zero(Floats());
  HWY_ALIGN constexpr std::array<float, kTaps * kLanes> kZeros{};
  Window<> sums = Window<>::at(kZeros.data()), series = WithSeries ? Window<>::at(grid) : sums;
  int64_t node = 0;
  for (int64_t i = 0; const int64_t end : pass.band.ends) {
    for (; i < end; ++i) {
      prefetch_slot<Stokes>(view, i, sky);
      const int64_t slot = view.slots[i];
      Vector seen = load(sky, Stokes * slot);
      if constexpr (Stokes == 3) {
        seen = hn::MulAdd(load(sky, 3 * slot + 1), each_lane(view.q[i]), seen);
        seen = hn::MulAdd(load(sky, 3 * slot + 2), each_lane(view.u[i]), seen);
      }
      if constexpr (WithSeries) {
        const double weight =
            (view.weights != nullptr ? view.weights[i] : view.weight) * (gain != nullptr ? gain[slot] : 1);
        seen = hn::Mul(hn::Sub(seen, series.read(taps + kTaps * i)),
                       each_lane(static_cast<float>(weight * inverse_unit)));
      }
      sums.add(seen, taps + kTaps * i);
    }
    prefetch_amplitudes(amplitudes, node);
    prefetch_amplitudes(result, node);
    store(sums.push(zero), spread, node);
    if constexpr (WithSeries) series.push(load(grid, node + kTaps));
    ++node;
  }
  while (node < pass.band.nodes + kTaps) store(sums.push(zero), spread, node++);
  for (int tap = 0; tap < kTaps; ++tap) add_times(load(spread, pass.band.nodes + tap), 1, spread, tap);
}

void bin_lanes(const LanePass& pass, float* sums) {
  fill_grid(pass.band, pass.amplitudes, pass.grids);
  (pass.stokes == 1 ? bin_samples<1> : bin_samples<3>)(pass, sums);
}

void project_lanes(const LanePass& pass, const float* sky, bool with_series, const float* diagonal,
                   float* result, PerLane& curvature) {
  const BandLimit& band = pass.band;
  float* spread = pass.grids + (with_series ? (band.nodes + kTaps) * kLanes : 0);
  if (with_series) {
    fill_grid(band, pass.amplitudes, pass.grids);
    (pass.stokes == 1 ? spread_samples<1, true> : spread_samples<3, true>)(pass, sky, spread, result);
  } else {
    (pass.stokes == 1 ? spread_samples<1, false> : spread_samples<3, false>)(pass, sky, spread, result);
  }
  transform_lanes<true>(spread, band.nodes / 2, band.turns.data());
  const Vector weight = each_lane(with_series ? 1 : static_cast<float>(pass.view.weight * pass.inverse_unit));
  const std::span<const BandLimit::Term> terms = band.terms;
  const float* amplitudes = pass.amplitudes;
  const auto read = [spread](const BandLimit::Term& term) HWY_ATTR {
    const LanePoint point = LanePoint::at(spread, term.place);
    return hn::MulAdd(point.real, each_lane(term.factor.real()),
                      hn::Mul(point.imaginary, each_lane(term.factor.imag())));
  };
  Vector products = hn::Zero(Floats());
  for (int64_t h = 0; h < std::ssize(terms) / 2; ++h) {
    const Vector sum = hn::Add(read(terms[2 * h]), read(terms[2 * h + 1])), amplitude = load(amplitudes, h);
    const Vector product = hn::NegMulAdd(weight, sum, hn::Mul(each_lane(diagonal[h]), amplitude));
    store(product, result, h);
    products = hn::MulAdd(amplitude, product, products);
  }
  add_lanes(products, curvature);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(bin_lanes);
HWY_EXPORT(project_lanes);

void LanePass::bin(float* sums) const {
  HWY_DYNAMIC_DISPATCH(bin_lanes)(*this, sums);
}

void LanePass::project(const float* sky, bool with_series, const float* diagonal, float* result,
                       PerLane& curvature) const {
  HWY_DYNAMIC_DISPATCH(project_lanes)(*this, sky, with_series, diagonal, result, curvature);
}

}  // namespace ringscan
#endif
