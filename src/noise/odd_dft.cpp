#include "noise/odd_dft.hpp"

#include <array>
#include <complex>
#include <cstring>

#include "core/fixed_vectors.hpp"
#include "core/units.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "noise/odd_dft.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// A block of the result is `kRows` rows of `kVectors` vectors. Its two sums fill most of the registers.
constexpr int64_t kRows = HWY_MAX_BYTES >= 64 ? 4 : 2, kVectors = 3;
using Floats = hn::CappedTag<float, 16>;

// The frequencies in a block, or 0 without vectors.
int64_t block_width() {
  return HWY_TARGET == HWY_SCALAR ? 0 : kVectors * hn::MaxLanes(Floats()) / 2;
}

#if HWY_TARGET != HWY_SCALAR
using Vector = hn::Vec<Floats>;
using Pairs = hn::Repartition<uint64_t, Floats>;
using Block = std::array<std::array<Vector, kVectors>, kRows>;
constexpr int64_t kLanes = hn::MaxLanes(Floats());

HWY_INLINE void add_products(const float* waves, const float* pairs, Block& sums) {
  for (int64_t r = 0; r < kRows; ++r) {
    uint64_t pair = 0;
    std::memcpy(&pair, pairs + 2 * r, sizeof pair);
    const Vector value = hn::BitCast(Floats(), hn::Set(Pairs(), pair));
    for (int64_t v = 0; v < kVectors; ++v)
      sums[r][v] = hn::MulAdd(hn::Load(Floats(), waves + v * kLanes), value, sums[r][v]);
  }
}

HWY_INLINE void store_turned(Vector value, const float* turns, float* to) {
  const Floats tag;
  const Vector turn = hn::LoadU(tag, turns);
  const Vector crossed = hn::Mul(hn::Reverse2(tag, value), hn::DupOdd(turn));
  hn::StoreU(hn::MulAdd(value, hn::DupEven(turn), hn::OddEven(crossed, hn::Neg(crossed))), tag, to);
}
#endif

// The points j and p - j share a cosine and a sine, and so do the frequencies k and p - k.
void transform_rows([[maybe_unused]] const float* HWY_RESTRICT in, [[maybe_unused]] int64_t factor,
                    [[maybe_unused]] int64_t rows, [[maybe_unused]] int64_t stride,
                    [[maybe_unused]] const float* waves, [[maybe_unused]] const float* turns,
                    [[maybe_unused]] float* HWY_RESTRICT folded, [[maybe_unused]] float* result) {
#if HWY_TARGET != HWY_SCALAR
  const int64_t half = factor / 2 + 1, width = 2 * rows;
  std::memcpy(folded, in, sizeof(float) * width);
  for (int64_t j = 1; j < half; ++j) {
    const float *early = in + j * width, *late = in + (factor - j) * width;
    for (int64_t i = 0; i < width; ++i) {
      folded[2 * j * width + i] = early[i] + late[i];
      folded[(2 * j + 1) * width + i] = early[i] - late[i];
    }
  }
  for (int64_t k = 0; k < half; k += block_width(), waves += 2 * half * kVectors * kLanes) {
    for (int64_t row = 0; row < rows; row += kRows) {
      Block even, odd;
      for (int64_t r = 0; r < kRows; ++r) {
        even[r].fill(hn::Zero(Floats()));
        odd[r].fill(hn::Zero(Floats()));
      }
      for (int64_t j = 0; j < 2 * half; j += 2) {
        add_products(waves + j * kVectors * kLanes, folded + j * width + 2 * row, even);
        add_products(waves + (j + 1) * kVectors * kLanes, folded + (j + 1) * width + 2 * row, odd);
      }
#pragma GCC unroll 12
      for (int64_t i = 0; i < kRows * kVectors; ++i) {
        const int64_t r = i / kVectors, v = i % kVectors, first = k + v * kLanes / 2;
        const Vector quadrature = hn::Reverse2(Floats(), odd[r][v]);
        const auto mirrored = hn::Reverse(Pairs(), hn::BitCast(Pairs(), hn::Sub(even[r][v], quadrature)));
        const int64_t rising = 2 * ((row + r) * stride + first);
        const int64_t falling = 2 * ((row + r) * stride + factor - first + 1) - kLanes;
        store_turned(hn::Add(even[r][v], quadrature), turns + rising, result + rising);
        store_turned(hn::BitCast(Floats(), mirrored), turns + falling, result + falling);
      }
    }
  }
#endif
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {
namespace {

HWY_EXPORT(block_width);
HWY_EXPORT(transform_rows);

// To whole blocks, in any instruction set.
int64_t padded_rows(int64_t rows) {
  return (rows + 3) / 4 * 4;
}

}  // namespace

bool OddDft::pays(int64_t factor, int64_t rows) {
  constexpr int64_t kMostBlocksInRow = 22;
  const int64_t width = HWY_DYNAMIC_DISPATCH(block_width)();
  return width <= factor && factor * padded_rows(rows) <= kMostBlocksInRow * width * rows;
}

OddDft::OddDft(int64_t factor, int64_t rows)
    : factor_(factor),
      rows_(rows),
      stride_(factor / 8 * 8 + 8),
      folded_(2 * (factor + 1) * rows + 2 * padded_rows(1), 0),
      result_(2 * padded_rows(rows) * stride_) {
  const auto wave = [](int64_t step, int64_t period) {
    return std::complex<float>(std::polar(1.0, 2 * kPi * static_cast<double>(step % period) / period));
  };
  // In the order in which they are read. With the signs of the sines, a swap of each pair multiplies by i.
  const int64_t width = HWY_DYNAMIC_DISPATCH(block_width)(), half = factor / 2 + 1;
  for (int64_t first = 0; first < half; first += width) {
    for (int64_t j = 0; j < 2 * half; ++j) {
      for (int64_t k = first; k < first + width; ++k) {
        const std::complex<float> value = wave(j / 2 * k, factor);
        waves_.push_back(j % 2 == 0 ? value.real() : value.imag());
        waves_.push_back(j % 2 == 0 ? value.real() : -value.imag());
      }
    }
  }
  for (int64_t i = 0; i < padded_rows(rows) * stride_; ++i) {
    const std::complex<float> turn = wave(i / stride_ * (i % stride_), factor * rows);
    turns_.insert(turns_.end(), {turn.real(), turn.imag()});
  }
}

void OddDft::transform(const float* in) {
  HWY_DYNAMIC_DISPATCH(transform_rows)
  (in, factor_, rows_, stride_, waves_.data(), turns_.data(), folded_.data(), result_.data());
}

}  // namespace ringscan
#endif
