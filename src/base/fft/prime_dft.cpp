#include "base/fft/prime_dft.hpp"

#include <algorithm>
#include <array>
#include <complex>
#include <span>

#include "base/fixed_vectors.hpp"
#include "base/units.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "base/fft/prime_dft.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;
// A strip is a group of transforms that is `kVectors` vectors wide. The sums for `kOutputs` of its lines fill
// most of the registers.
constexpr int64_t kLanes = hn::MaxLanes(Floats()), kVectors = kLanes == 16 ? 2 : 3, kOutputs = 4;
constexpr int64_t kStrip = kVectors * kLanes;

// Returns the number of transforms in a strip, or 0 on a processor without vectors.
int64_t strip_rows() {
  return HWY_TARGET == HWY_SCALAR ? 0 : kStrip / 2;
}

#if HWY_TARGET != HWY_SCALAR
HWY_INLINE void add_lines(const float* a, const float* b, int64_t lines, float* sums) {
  const Floats tag;
  for (int64_t line = 0; line < lines * kStrip; line += kStrip) {
    for (int64_t i = line; i < line + kStrip; i += kLanes)
      hn::Store(hn::Add(hn::Load(tag, a + i), hn::Load(tag, b + i)), tag, sums + i);
  }
}

HWY_INLINE void multiply_leaf(const float* diagonals, int64_t size, const float* in, const float* base,
                              float* out) {
  const Floats tag;
  for (int64_t first = 0; first < size; first += kOutputs) {
    std::array<Vector, kOutputs * kVectors> sums;
#pragma GCC unroll 12
    for (int64_t i = 0; i < kOutputs * kVectors; ++i)
      sums[i] = base != nullptr ? hn::Load(tag, base + first * kStrip + i * kLanes) : hn::Zero(tag);
    const float* wave = diagonals + size - 1 + first;
    for (const float* line = in; line != in + size * kStrip; line += kStrip, --wave) {
      std::array<Vector, kVectors> values;
      for (int64_t v = 0; v < kVectors; ++v) values[v] = hn::Load(tag, line + v * kLanes);
#pragma GCC unroll 12
      for (int64_t i = 0; i < kOutputs * kVectors; ++i)
        sums[i] = hn::MulAdd(values[i % kVectors], hn::Set(tag, wave[i / kVectors]), sums[i]);
    }
#pragma GCC unroll 12
    for (int64_t i = 0; i < kOutputs * kVectors; ++i)
      hn::Store(sums[i], tag, out + first * kStrip + i * kLanes);
  }
}

// Sets `out` to a Toeplitz matrix times `in`, plus `base` unless that is null. The matrix's leaves start at
// `waves`, and the address after them is returned. `room` is work space for 2 x `size` lines.
const float* multiply(const float* waves, int64_t size, int64_t leaf, const float* in, const float* base,
                      float* out, float* room) {
  if (size == leaf) {
    multiply_leaf(waves, size, in, base, out);
    return waves + 2 * size - 1;
  }
  const int64_t half = size / 2, second = half * kStrip;
  float *both = room, *shared = room + second, *rest = room + 2 * second;
  add_lines(in, in + second, half, both);
  waves = multiply(waves, half, leaf, both, nullptr, shared, rest);
  waves = multiply(waves, half, leaf, in + second, shared, out, rest);
  waves = multiply(waves, half, leaf, in, shared, out + second, rest);
  if (base != nullptr) add_lines(out, base, size, out);
  return waves;
}

HWY_INLINE Vector times_i(Vector pairs) {
  const Vector swapped = hn::Reverse2(Floats(), pairs);
  return hn::OddEven(swapped, hn::Neg(swapped));
}

HWY_INLINE void store_twiddled(Vector value, const float* twiddles, float* to) {
  const Vector turn = hn::Load(Floats(), twiddles);
  hn::Store(hn::MulAdd(value, hn::DupEven(turn), hn::Mul(times_i(value), hn::DupOdd(turn))), Floats(), to);
}

// Transforms one strip. The points j and p - j share a cosine and a sine, and so do the frequencies k and p -
// k, which halves the matrices in both directions.
void transform_strip(PrimeDft::Tables& tables, const float* in, const float* twiddles, float* result) {
  const Floats tag;
  const int64_t prime = tables.prime, half = prime / 2, width = 2 * tables.rows, pitch = 2 * tables.stride;
  const int64_t part = tables.size * kStrip;
  const int32_t* order = tables.order.data();
  float *sums = tables.work.data(), *differences = sums + part, *even = sums + 2 * part, *odd = even + part;
  std::array<Vector, kVectors> first, total;
  for (int64_t v = 0; v < kVectors; ++v) total[v] = first[v] = hn::LoadU(tag, in + v * kLanes);
  for (int64_t a = 0; a < half; ++a) {
    const int64_t j = order[prime - 1 - a];
    for (int64_t v = 0; v < kVectors; ++v) {
      const Vector early = hn::LoadU(tag, in + j * width + v * kLanes);
      const Vector late = hn::LoadU(tag, in + (prime - j) * width + v * kLanes);
      hn::Store(hn::Add(early, late), tag, sums + a * kStrip + v * kLanes);
      hn::Store(hn::Sub(early, late), tag, differences + a * kStrip + v * kLanes);
      total[v] = hn::Add(total[v], hn::Add(early, late));
    }
  }
  const float* sines =
      multiply(tables.waves.data(), tables.size, tables.leaf, sums, nullptr, even, odd + part);
  multiply(sines, tables.size, tables.leaf, differences, nullptr, odd, odd + part);
  for (int64_t v = 0; v < kVectors; ++v) hn::Store(total[v], tag, result + v * kLanes);
  for (int64_t b = 0; b < half; ++b) {
    const int64_t rising = order[b] * pitch, falling = prime * pitch - rising;
    for (int64_t v = 0, i = 0; v < kVectors; ++v, i += kLanes) {
      const Vector real = hn::Add(first[v], hn::Load(tag, even + b * kStrip + i));
      const Vector quadrature = times_i(hn::Load(tag, odd + b * kStrip + i));
      store_twiddled(hn::Add(real, quadrature), twiddles + rising + i, result + rising + i);
      store_twiddled(hn::Sub(real, quadrature), twiddles + falling + i, result + falling + i);
    }
  }
}
#endif

void transform_strips([[maybe_unused]] PrimeDft::Tables& tables, [[maybe_unused]] const float* in) {
#if HWY_TARGET != HWY_SCALAR
  for (int64_t first = 0; first < 2 * tables.rows; first += kStrip)
    transform_strip(tables, in + first, &tables.twiddles[first], &tables.result[first]);
#endif
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {
namespace {

HWY_EXPORT(strip_rows);
HWY_EXPORT(transform_strips);

int64_t rounded_up(int64_t number, int64_t step) {
  return (number + step - 1) / step * step;
}

struct Splitting {
  int64_t size, leaf, cost;
};

// Chooses how often to halve the matrices. Each halving loses a little precision, so there are at most three.
Splitting cheapest_splitting(int64_t prime) {
  constexpr int64_t kMostParts = 8, kLeafStep = 4, kOverheadOfLine = 6;
  Splitting best{0, 0, INT64_MAX};
  for (int64_t parts = 1, leaves = 1; parts <= kMostParts; parts *= 2, leaves *= 3) {
    const int64_t size = rounded_up(prime / 2, parts * kLeafStep), leaf = size / parts;
    const int64_t cost = leaves * leaf * (leaf + kOverheadOfLine);
    if (cost < best.cost) best = {size, leaf, cost};
  }
  return best;
}

// Returns the powers 0 to `prime` - 1 of the least primitive root. The first and the last are both 1.
Array<int32_t> powers_of_primitive_root(int64_t prime) {
  Array<int32_t> powers;
  for (int64_t root = 2; std::ssize(powers) < prime; ++root) {
    powers.assign(1, 1);
    do powers.push_back(static_cast<int32_t>(powers.back() * root % prime));
    while (powers.back() != 1);
  }
  return powers;
}

// Splits a Toeplitz matrix down to its leaves and appends their diagonals to `waves`. `diagonals` run from
// the top right corner to the bottom left. For a matrix with the quarters (A B; C A) and a vector (x, y), the
// product's halves are A (x + y) + (B - A) y and A (x + y) + (C - A) x.
void append_leaves(std::span<const double> diagonals, int64_t leaf, Array<float>& waves) {
  const std::size_t count = diagonals.size() / 2, half = (count + 1) / 2;
  if (std::ssize(diagonals) == 2 * leaf - 1) {
    waves.insert(waves.end(), diagonals.begin(), diagonals.end());
    return;
  }
  const std::span shared = diagonals.subspan(half, count);
  append_leaves(shared, leaf, waves);
  for (const std::span corner : {diagonals.first(count), diagonals.last(count)}) {
    std::vector<double> difference(count);
    std::ranges::transform(corner, shared, difference.begin(), std::minus());
    append_leaves(difference, leaf, waves);
  }
}

}  // namespace

bool PrimeDft::beats_bluestein(int64_t prime, int64_t rows) {
  constexpr int64_t kMostCostOfPoint = 7;
  const int64_t strip = HWY_DYNAMIC_DISPATCH(strip_rows)();
  return strip > 0 && cheapest_splitting(prime).cost * (rounded_up(rows, strip) / strip) <=
                          kMostCostOfPoint * prime * rows;
}

PrimeDft::PrimeDft(int64_t prime, int64_t rows) {
  const int64_t strip = HWY_DYNAMIC_DISPATCH(strip_rows)(), stride = rounded_up(rows, strip);
  const auto [size, leaf, cost] = cheapest_splitting(prime);
  tables_ = {prime, rows, stride, size, leaf, powers_of_primitive_root(prime), {}, {}, {}, {}};
  const auto wave = [](int64_t step, int64_t period) {
    return std::polar(1.0, 2 * kPi * static_cast<double>(step % period) / static_cast<double>(period));
  };
  std::vector<double> cosines, sines;
  for (int64_t lag = 1 - size; lag < size; ++lag) {
    const std::complex<double> value = wave(tables_.order[(lag + size * (prime - 1)) % (prime - 1)], prime);
    cosines.push_back(value.real());
    sines.push_back(value.imag());
  }
  append_leaves(cosines, leaf, tables_.waves);
  append_leaves(sines, leaf, tables_.waves);
  for (int64_t i = 0; i < prime * stride; ++i) {
    const std::complex<float> turn(wave(i / stride * (i % stride), prime * rows));
    tables_.twiddles.insert(tables_.twiddles.end(), {turn.real(), turn.imag()});
  }
  tables_.work.assign(6 * size * 2 * strip, 0);
  tables_.result.resize(2 * prime * stride);
  if (stride > rows) padded_.assign(2 * (prime * rows + strip), 0);
}

void PrimeDft::transform(const float* in) {
  if (!padded_.empty()) std::copy_n(in, 2 * tables_.prime * tables_.rows, padded_.begin());
  HWY_DYNAMIC_DISPATCH(transform_strips)(tables_, padded_.empty() ? in : padded_.data());
}

}  // namespace ringscan
#endif
