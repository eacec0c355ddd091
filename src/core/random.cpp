#include "core/random.hpp"

#include <algorithm>

#include "core/random_layout.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/random.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Words = hn::CappedTag<std::uint32_t, random_layout::kCounters>;
using Integers = hn::RebindToSigned<Words>;
using Floats = hn::RebindToFloat<Words>;
using WordVector = hn::Vec<Words>;
using FloatVector = hn::Vec<Floats>;

HWY_INLINE void multiply_wide(WordVector value, std::uint32_t factor, WordVector& high, WordVector& low) {
  const Words words;
#if HWY_TARGET == HWY_SCALAR
  const std::uint64_t product = std::uint64_t{hn::GetLane(value)} * factor;
  high = hn::Set(words, static_cast<std::uint32_t>(product >> 32));
  low = hn::Set(words, static_cast<std::uint32_t>(product));
#else
  const auto even = hn::BitCast(words, hn::MulEven(value, hn::Set(words, factor)));
  const auto odd = hn::BitCast(words, hn::MulEven(hn::DupOdd(value), hn::Set(words, factor)));
  high = hn::OddEven(odd, hn::DupOdd(even));
  low = hn::OddEven(hn::DupEven(odd), even);
#endif
}

HWY_INLINE void philox_round(WordVector& w0, WordVector& w1, WordVector& w2, WordVector& w3, WordVector key0,
                             WordVector key1) {
  WordVector high0, low0, high2, low2;
  multiply_wide(w0, 0xD2511F53, high0, low0);
  multiply_wide(w2, 0xCD9E8D57, high2, low2);
  w0 = hn::Xor(high2, hn::Xor(w1, key0));
  w2 = hn::Xor(high0, hn::Xor(w3, key1));
  w1 = low2;
  w3 = low0;
}

// Coefficients run from the constant term up.
template <class... Rest>
HWY_INLINE FloatVector polynomial(FloatVector x, double lowest, Rest... rest) {
  const FloatVector constant = hn::Set(Floats(), static_cast<float>(lowest));
  if constexpr (sizeof...(rest) == 0) {
    return constant;
  } else {
    return hn::MulAdd(polynomial(x, rest...), x, constant);
  }
}

// sqrt(-2 ln u), with u = 2^e m, m near 1, and ln m = 2 atanh((m - 1) / (m + 1)).
HWY_INLINE FloatVector box_muller_radius(WordVector bits) {
  const Integers integers;
  const Floats floats;
  const auto odd = hn::BitCast(integers, hn::Or(hn::ShiftRight<1>(bits), hn::Set(Words(), 1)));
  const auto pattern = hn::BitCast(integers, hn::ConvertTo(floats, odd));
  constexpr std::int32_t kSqrtHalfPattern = 0x3F3504F3;
  const auto exponent = hn::ShiftRight<23>(hn::Sub(pattern, hn::Set(integers, kSqrtHalfPattern)));
  const FloatVector mantissa = hn::BitCast(floats, hn::Sub(pattern, hn::ShiftLeft<23>(exponent)));
  const FloatVector one = hn::Set(floats, 1);
  const FloatVector s = hn::Div(hn::Sub(mantissa, one), hn::Add(mantissa, one));
  const FloatVector series = polynomial(hn::Mul(s, s), -4.0, -4.0 / 3, -4.0 / 5, -4.0 / 7);
  const FloatVector halvings = hn::ConvertTo(floats, hn::Sub(hn::Set(integers, 31), exponent));
  return hn::Sqrt(hn::MulAdd(halvings, hn::Set(floats, 1.3862943611F), hn::Mul(s, series)));
}

HWY_INLINE void box_muller(WordVector radius_bits, WordVector angle_bits, float* cosines, float* sines) {
  const Floats floats;
  const FloatVector radius = box_muller_radius(radius_bits);
  const FloatVector angle = hn::Mul(hn::ConvertTo(floats, hn::BitCast(Integers(), angle_bits)),
                                    hn::Set(floats, 3.14159265358979F * 0x1p-32F));
  const FloatVector square = hn::Mul(angle, angle);
  // Taylor series, which reach single precision within a quarter turn of zero.
  const FloatVector sinc =
      polynomial(square, 1.0, -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880, -1.0 / 39916800);
  const FloatVector cosine =
      polynomial(square, 1.0, -1.0 / 2, 1.0 / 24, -1.0 / 720, 1.0 / 40320, -1.0 / 3628800, 1.0 / 479001600);
  const FloatVector mirror = hn::BitCast(floats, hn::ShiftLeft<31>(angle_bits));
  hn::StoreU(hn::Xor(hn::Mul(radius, cosine), mirror), floats, cosines);
  hn::StoreU(hn::Mul(hn::Mul(radius, angle), sinc), floats, sines);
}

HWY_INLINE void store_words(WordVector w0, WordVector w1, WordVector w2, WordVector w3, std::uint32_t* out) {
  hn::StoreU(w0, Words(), out);
  hn::StoreU(w1, Words(), out + random_layout::kCounters);
  hn::StoreU(w2, Words(), out + 2 * random_layout::kCounters);
  hn::StoreU(w3, Words(), out + 3 * random_layout::kCounters);
}

// Two blocks at once, as each round has to wait for the one before.
void fill_words(const RandomStream& stream, std::uint64_t block, std::uint32_t* out) {
  using random_layout::kCounters;
  const Words words;
  const auto counter = random_layout::counter(stream, block * kCounters);
  const auto key = random_layout::key(stream);
  for (std::uint32_t lane = 0; lane < kCounters; lane += hn::Lanes(words)) {
    WordVector a0 = hn::Add(hn::Iota(words, 0), hn::Set(words, counter[0] + lane));
    WordVector b0 = hn::Add(a0, hn::Set(words, kCounters));
    WordVector a1 = hn::Set(words, counter[1]), b1 = a1;
    WordVector a2 = hn::Set(words, counter[2]), b2 = a2;
    WordVector a3 = hn::Set(words, counter[3]), b3 = a3;
#pragma GCC unroll 10
    for (std::uint32_t round = 0; round < 10; ++round) {
      const WordVector key0 = hn::Set(words, key[0] + round * 0x9E3779B9);
      const WordVector key1 = hn::Set(words, key[1] + round * 0xBB67AE85);
      philox_round(a0, a1, a2, a3, key0, key1);
      philox_round(b0, b1, b2, b3, key0, key1);
    }
    store_words(a0, a1, a2, a3, out + lane);
    store_words(b0, b1, b2, b3, out + lane + random_layout::kDeviates);
  }
}

HWY_FLATTEN void fill_blocks(const RandomStream& named, std::uint64_t first_block, std::size_t blocks,
                             float* deviates) {
  using random_layout::kCounters;
  using random_layout::kDeviates;
  const RandomStream stream = named;  // A copy cannot alias the output.
  const Words words;
  // Two short loops overlap their iterations better than one long one.
  constexpr std::size_t kBatch = 16;
  HWY_ALIGN std::uint32_t bits[kBatch * kDeviates];
  for (std::size_t done = 0; done < blocks; done += kBatch) {
    const std::size_t count = std::min(kBatch, blocks - done);
    for (std::size_t b = 0; b < count; b += 2)
      fill_words(stream, first_block + done + b, bits + b * kDeviates);
    float* out = deviates + done * kDeviates;
    for (std::size_t pair = 0; pair < count * kDeviates; pair += 2 * kCounters) {
      for (std::size_t i = pair; i < pair + kCounters; i += hn::Lanes(words)) {
        box_muller(hn::Load(words, bits + i), hn::Load(words, bits + i + kCounters), out + i,
                   out + i + kCounters);
      }
    }
  }
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(fill_blocks);

void fill_normal(const RandomStream& stream, std::uint64_t first, std::span<float> deviates) {
  using random_layout::kDeviates;
  while (!deviates.empty()) {
    const std::uint64_t skipped = first % kDeviates;
    std::size_t count = deviates.size() / kDeviates * kDeviates;
    if (skipped == 0 && count > 0) {
      HWY_DYNAMIC_DISPATCH(fill_blocks)(stream, first / kDeviates, count / kDeviates, deviates.data());
    } else {
      std::array<float, kDeviates> block{};
      HWY_DYNAMIC_DISPATCH(fill_blocks)(stream, first / kDeviates, 1, block.data());
      count = std::min<std::size_t>(kDeviates - skipped, deviates.size());
      std::copy_n(block.begin() + skipped, count, deviates.begin());
    }
    first += count;
    deviates = deviates.subspan(count);
  }
}

}  // namespace ringscan
#endif
