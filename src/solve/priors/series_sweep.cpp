#include "solve/priors/series_sweep.hpp"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/priors/series_sweep.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

// The running sums of the first `Kernels` kernels. For a whole row, each kernel has a register. For a single
// lane, the kernels lie side by side in registers instead.
template <class Real, bool IsRow, int Kernels>
class RunningSums {
 public:
  using Tag = std::conditional_t<IsRow, Row<Real>, hn::CappedTag<Real, 1>>;
  using Value = hn::Vec<Tag>;

  // Starts from zero if `sums` is null.
  HWY_INLINE RunningSums(const SeriesSweep<Real>& sweep, const Real* sums) : width_(sweep.x.width) {
    std::array<Real, Kernels> own{};
    for (int k = 0; k < Kernels; ++k) {
      decay_[k] = static_cast<Real>(sweep.decay[k]);
      gains_[k] = static_cast<Real>(sweep.gains[k]);
      if (!IsRow && sums != nullptr) own[k] = sums[k * width_];
    }
#pragma GCC unroll 16
    for (int k = 0; k < kParts; ++k) {
      sums_[k] = sums == nullptr ? hn::Zero(Part())
                                 : hn::LoadU(Part(), IsRow ? sums + k * width_ : &own[k * kInPart]);
    }
  }

  HWY_INLINE Value seen() const {
    std::array<hn::Vec<Part>, 2> halves{hn::Zero(Part()), hn::Zero(Part())};
#pragma GCC unroll 16
    for (int k = 0; k < kParts; ++k) halves[k % 2] = hn::MulAdd(sums_[k], part_of(gains_, k), halves[k % 2]);
    const auto sum = kParts == 1 ? halves[0] : hn::Add(halves[0], halves[1]);
    if constexpr (IsRow) {
      return sum;
    } else {
      return hn::Set(Tag(), hn::GetLane(hn::SumOfLanes(Part(), sum)));
    }
  }

  HWY_INLINE void take(Value value) {
    hn::Vec<Part> added;
    if constexpr (IsRow) {
      added = value;
    } else {
      added = hn::Set(Part(), hn::GetLane(value));
    }
#pragma GCC unroll 16
    for (int k = 0; k < kParts; ++k) sums_[k] = hn::MulAdd(sums_[k], part_of(decay_, k), added);
  }

  HWY_INLINE void store(Real* sums) const {
    std::array<Real, Kernels> own{};
#pragma GCC unroll 16
    for (int k = 0; k < kParts; ++k)
      hn::StoreU(sums_[k], Part(), IsRow ? sums + k * width_ : &own[k * kInPart]);
    for (int k = 0; k < Kernels && !IsRow; ++k) sums[k * width_] = own[k];
  }

 private:
  using Part = std::conditional_t<IsRow, Tag, hn::CappedTag<Real, 4>>;
  static constexpr int64_t kInPart = IsRow ? 1 : hn::MaxLanes(Part()), kParts = Kernels / kInPart;

  static HWY_INLINE hn::Vec<Part> part_of(const std::array<Real, Kernels>& numbers, int k) {
    return IsRow ? hn::Set(Part(), numbers[k]) : hn::LoadU(Part(), &numbers[k * kInPart]);
  }

  int64_t width_;
  std::array<Real, Kernels> decay_, gains_;
  std::array<hn::Vec<Part>, kParts> sums_;
};

template <class Tag>
HWY_INLINE hn::Vec<Tag> rounded_row(Tag tag, const double* values) {
  std::array<hn::TFromD<Tag>, hn::MaxLanes(Tag())> row;
  for (std::size_t k = 0; k < row.size(); ++k) row[k] = static_cast<hn::TFromD<Tag>>(values[k]);
  return hn::LoadU(tag, row.data());
}

// These two serve a whole row, or the one lane `lane`.
template <class Real, bool IsRow, int Kernels>
void sum_up_lanes(const SeriesSweep<Real>& sweep, int lane, Real* sums, double* total) {
  using Sums = RunningSums<Real, IsRow, Kernels>;
  const typename Sums::Tag tag;
  const int64_t count = sweep.x.rows, width = sweep.x.width;
  const Real* x = sweep.x.values + lane;
  const double *scale = sweep.scale, root = std::sqrt(sweep.factor);
  const auto shift = rounded_row(tag, sweep.shift + lane);
  auto sum = hn::Zero(tag);
  // A single lane takes both directions at once, since each alone would wait for its last step.
  Sums forward(sweep, nullptr), backward(sweep, nullptr);
  for (int64_t i = 0; i < count; ++i) {
    const auto mean = hn::Sub(hn::LoadU(tag, x + i * width), shift);
    sum = hn::Add(sum, mean);
    forward.take(hn::Mul(mean, hn::Set(tag, static_cast<Real>(root * scale[i]))));
    if constexpr (!IsRow) {
      const int64_t j = count - 1 - i;
      backward.take(hn::Mul(hn::Sub(hn::LoadU(tag, x + j * width), shift),
                            hn::Set(tag, static_cast<Real>(root * scale[j]))));
    }
  }
  forward.store(sums + lane);
  for (int64_t i = count - 1; IsRow && i >= 0; --i) {
    __builtin_prefetch(x + (2 * count - 1 - i) * width, 0, 2);
    backward.take(hn::Mul(hn::Sub(hn::LoadU(tag, x + i * width), shift),
                          hn::Set(tag, static_cast<Real>(root * scale[i]))));
  }
  backward.store(sums + kTimeScales * width + lane);
  add_lanes(tag, sum, total + lane);
}

template <class Real, bool IsRow, int Kernels>
void spread_lanes(const SeriesSweep<Real>& sweep, int lane, const Real* sums, const double* constant, Real* y,
                  Update update, Real* room, double* products) {
  using Sums = RunningSums<Real, IsRow, Kernels>;
  const typename Sums::Tag tag;
  const int64_t count = sweep.x.rows, width = sweep.x.width;
  const Real* x = sweep.x.values + lane;
  y += lane;
  const double *scale = sweep.scale, *diagonal = sweep.diagonal, factor = sweep.factor,
               root = std::sqrt(factor);
  const auto shift = rounded_row(tag, sweep.shift + lane), added = rounded_row(tag, constant + lane);
  Sums forward(sweep, sums + lane);
  for (int64_t i = 0; i < count; ++i) {
    if constexpr (IsRow) __builtin_prefetch(y + i * width, 1, 2);
    hn::StoreU(forward.seen(), tag, room + i * width);
    forward.take(hn::Mul(hn::Sub(hn::LoadU(tag, x + i * width), shift),
                         hn::Set(tag, static_cast<Real>(root * scale[i]))));
  }
  Sums backward(sweep, sums + kTimeScales * width + lane);
  auto sum = hn::Zero(tag);
  for (int64_t i = count; i-- > 0;) {
    if constexpr (IsRow) __builtin_prefetch(x + (2 * count - 1 - i) * width, 0, 2);
    const auto given = hn::LoadU(tag, x + i * width), mean = hn::Sub(given, shift);
    const auto own_scale = hn::Set(tag, static_cast<Real>(root * scale[i]));
    const auto product =
        hn::MulAdd(hn::Add(backward.seen(), hn::LoadU(tag, room + i * width)), own_scale,
                   hn::MulAdd(mean, hn::Set(tag, static_cast<Real>(factor * diagonal[i])), added));
    backward.take(hn::Mul(mean, own_scale));
    sum = hn::MulAdd(given, product, sum);
    hn::StoreU(update == Update::add ? hn::Add(product, hn::LoadU(tag, y + i * width)) : product, tag,
               y + i * width);
  }
  add_lanes(tag, sum, products + lane);
}

// Calls `work<IsRow, Kernels>(lane)` once for a batch that fills a register, and otherwise for each lane.
template <class Real, class Work>
void for_lanes(const SeriesSweep<Real>& sweep, Work work) {
  constexpr int kFew = kTimeScales / 2;
  const bool has_few = sweep.kernels <= kFew;
  if (sweep.x.width == static_cast<int>(hn::MaxLanes(Row<Real>())))
    return has_few ? work.template operator()<true, kFew>(0) : work.template operator()<true, kTimeScales>(0);
  for (int lane = 0; lane < sweep.x.width; ++lane)
    has_few ? work.template operator()<false, kFew>(lane)
            : work.template operator()<false, kTimeScales>(lane);
}

template <class Real>
void sum_up_series(const SeriesSweep<Real>& sweep, Real* sums, double* total) {
  for_lanes(sweep, [&]<bool IsRow, int Kernels>(int lane) {
    sum_up_lanes<Real, IsRow, Kernels>(sweep, lane, sums, total);
  });
}

template <class Real>
void spread_series(const SeriesSweep<Real>& sweep, const Real* sums, const double* constant, Real* y,
                   Update update, Real* room, double* products) {
  for_lanes(sweep, [&]<bool IsRow, int Kernels>(int lane) {
    spread_lanes<Real, IsRow, Kernels>(sweep, lane, sums, constant, y, update, room, products);
  });
}

RINGSCAN_IN_BOTH_PRECISIONS(sum_up_series);
RINGSCAN_IN_BOTH_PRECISIONS(spread_series);

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

RINGSCAN_EXPORT_BOTH(sum_up_series);
RINGSCAN_EXPORT_BOTH(spread_series);

template <class Real>
void SeriesSweep<Real>::sum_up(Real* sums, double* total) const {
  RINGSCAN_DISPATCH_FOR(Real, sum_up_series)(*this, sums, total);
}

template <class Real>
void SeriesSweep<Real>::spread(const Real* sums, const double* constant, Real* y, Update update, Real* room,
                               double* products) const {
  RINGSCAN_DISPATCH_FOR(Real, spread_series)(*this, sums, constant, y, update, room, products);
}

template struct SeriesSweep<float>;
template struct SeriesSweep<double>;

}  // namespace ringscan
#endif
