#include "model/timeline/runs.hpp"

#include <bit>

#include "base/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "model/timeline/runs.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Doubles = hn::CappedTag<double, 8>;

// Writes the place after each run of equal pixels to `ends`, and returns the number of runs.
int64_t find_ends(const int32_t* pixels, int32_t count, int32_t* ends) {
  const hn::CappedTag<int32_t, 16> tag;
  const auto lanes = static_cast<int32_t>(hn::Lanes(tag));
  int64_t found = 0;
  int32_t next = 1;
  for (; next <= count - lanes; next += lanes) {
    const auto changes = hn::Ne(hn::LoadU(tag, pixels + next - 1), hn::LoadU(tag, pixels + next));
    found += hn::CompressStore(hn::Add(hn::Iota(tag, 0), hn::Set(tag, next)), changes, tag, ends + found);
  }
  for (; next <= count; ++next) {
    if (next == count || pixels[next - 1] != pixels[next]) ends[found++] = next;
  }
  return found;
}

template <class D, class T>
HWY_INLINE hn::Vec<D> load_doubles(D tag, const T* from) {
  if constexpr (std::is_same_v<T, double>) {
    return hn::LoadU(tag, from);
  } else {
    return hn::PromoteTo(tag, hn::LoadU(hn::Rebind<float, D>(), from));
  }
}

#if HWY_ARCH_X86 && HWY_TARGET != HWY_SCALAR
// Stores the sum of the even lanes of `pairs`, followed by that of the odd lanes.
template <class D>
HWY_INLINE void store_folded(D tag, hn::Vec<D> pairs, double* to) {
  if constexpr (hn::MaxLanes(D()) == 2) {
    hn::StoreU(pairs, tag, to);
  } else {
    const hn::Half<D> half;
    store_folded(half, hn::Add(hn::LowerHalf(half, pairs), hn::UpperHalf(half, pairs)), to);
  }
}
#endif

// Stores the sum of the lanes of `a`. With two streams, the sum of the lanes of `b` follows it.
template <int Streams, class D>
HWY_INLINE void store_totals(D tag, hn::Vec<D> a, hn::Vec<D> b, double* to) {
#if HWY_ARCH_X86 && HWY_TARGET != HWY_SCALAR
  if constexpr (Streams == 2 && hn::MaxLanes(D()) > 1)
    return store_folded(tag, hn::Add(hn::InterleaveLower(tag, a, b), hn::InterleaveUpper(tag, a, b)), to);
#endif
  to[0] = hn::GetLane(hn::SumOfLanes(tag, a));
  if constexpr (Streams == 2) to[1] = hn::GetLane(hn::SumOfLanes(tag, b));
}

// Sums the samples from `s` to `end`. It reads whole vectors, so the arrays must reach up to one vector
// beyond the run.
template <int Stokes, int Streams, class D, class T>
HWY_INLINE void sum_run(D tag, int64_t s, int64_t end, const float* q, const float* u, const T* first,
                        const T* second, double* sums) {
  auto a = hn::Zero(tag), aq = a, au = a, b = a, bq = a, bu = a;
  for (; s < end; s += hn::Lanes(tag)) {
    const auto within = hn::FirstN(tag, end - s);
    const auto x = hn::IfThenElseZero(within, load_doubles(tag, first + s));
    const auto y = Streams == 2 ? hn::IfThenElseZero(within, load_doubles(tag, second + s)) : x;
    a = hn::Add(a, x);
    b = hn::Add(b, y);
    if constexpr (Stokes == 3) {
      const auto cosine = load_doubles(tag, q + s), sine = load_doubles(tag, u + s);
      aq = hn::MulAdd(x, cosine, aq);
      au = hn::MulAdd(x, sine, au);
      bq = hn::MulAdd(y, cosine, bq);
      bu = hn::MulAdd(y, sine, bu);
    }
  }
  store_totals<Streams>(tag, a, b, sums);
  if constexpr (Stokes == 3) {
    store_totals<Streams>(tag, aq, bq, sums + Streams);
    store_totals<Streams>(tag, au, bu, sums + int64_t{2} * Streams);
  }
}

// Runs near the end of the values are summed one sample at a time, so that nothing beyond it is read.
template <int Stokes, int Streams, class T>
void sum_each_run(std::span<const uint8_t> lengths, const float* q, const float* u,
                  const SegmentValues<T>& values, double* sums) {
  const T* first = values.first.data();
  const T* second = values.second.data();
  const int64_t safe = std::ssize(values.first) - static_cast<int64_t>(hn::Lanes(Doubles()));
  int64_t s = 0;
  for (const int64_t length : lengths) {
    if (s + length <= safe) {
      sum_run<Stokes, Streams>(Doubles(), s, s + length, q, u, first, second, sums);
    } else {
      sum_run<Stokes, Streams>(hn::CappedTag<double, 1>(), s, s + length, q, u, first, second, sums);
    }
    s += length;
    sums += int64_t{Stokes} * Streams;
  }
}

template <class T>
void sum_shaped(std::span<const uint8_t> lengths, const float* q, const float* u,
                const SegmentValues<T>& values, double* sums) {
  const bool one = values.second.empty();
  const auto sum = q == nullptr ? (one ? sum_each_run<1, 1, T> : sum_each_run<1, 2, T>)
                                : (one ? sum_each_run<3, 1, T> : sum_each_run<3, 2, T>);
  sum(lengths, q, u, values, sums);
}

void sum_floats(std::span<const uint8_t> lengths, const float* q, const float* u,
                const SegmentValues<float>& values, double* sums) {
  sum_shaped(lengths, q, u, values, sums);
}

void sum_doubles(std::span<const uint8_t> lengths, const float* q, const float* u,
                 const SegmentValues<double>& values, double* sums) {
  sum_shaped(lengths, q, u, values, sums);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(find_ends);
HWY_EXPORT(sum_floats);
HWY_EXPORT(sum_doubles);

// Positive floats are in the order of their bits, and the compiler can vectorise a comparison of those.
RINGSCAN_DISPATCHED float largest_magnitude(std::span<const float> values) {
  int32_t largest = 0;
  for (const float value : values) largest = std::max(largest, std::bit_cast<int32_t>(value) & INT32_MAX);
  return std::bit_cast<float>(largest);
}

void find_runs(std::span<const int32_t> pixels, Array<int32_t>& ends) {
  ends.resize(pixels.size());
  ends.resize(
      HWY_DYNAMIC_DISPATCH(find_ends)(pixels.data(), static_cast<int32_t>(pixels.size()), ends.data()));
}

void sum_runs(std::span<const uint8_t> lengths, const float* q, const float* u,
              const SegmentValues<float>& values, double* sums) {
  HWY_DYNAMIC_DISPATCH(sum_floats)(lengths, q, u, values, sums);
}

void sum_runs(std::span<const uint8_t> lengths, const float* q, const float* u,
              const SegmentValues<double>& values, double* sums) {
  HWY_DYNAMIC_DISPATCH(sum_doubles)(lengths, q, u, values, sums);
}

}  // namespace ringscan
#endif
