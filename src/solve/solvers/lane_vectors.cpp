#include "solve/solvers/lane_vectors.hpp"

#include <algorithm>

#include "base/fixed_vectors.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solve/solvers/lane_vectors.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

// Sums go on in double precision after so many rows.
constexpr int64_t kRowsInFloats = 256;

HWY_INLINE Vector rounded(const PerLane& values) {
  std::array<float, 16> floats{};
  std::ranges::copy(values, floats.begin());
  return hn::LoadU(Floats(), floats.data());
}

void advance_lanes(LaneVectors& vectors, const PerLane& length, const PerLane& kept) {
  const Floats tag;
  const Vector step = rounded(length), share = rounded(kept);
  float *solution = vectors.solution.data(), *direction = vectors.direction.data();
  const float* residual = vectors.residual.data();
  for (std::size_t i = 0; const float inverse : vectors.inverse_diagonal) {
    const Vector old = hn::Load(tag, direction + i);
    hn::Store(hn::MulAdd(step, old, hn::Load(tag, solution + i)), tag, solution + i);
    hn::Store(hn::MulAdd(share, old, hn::Mul(hn::Set(tag, inverse), hn::Load(tag, residual + i))), tag,
              direction + i);
    i += hn::Lanes(tag);
  }
}

std::array<PerLane, 2> reduce_lanes(LaneVectors& vectors, const PerLane& length) {
  const Floats tag;
  const Vector step = rounded(length);
  const int64_t lanes = kLanes, rows = std::ssize(vectors.inverse_diagonal);
  float* residual = vectors.residual.data();
  const float *product = vectors.product.data(), *inverse = vectors.inverse_diagonal.data();
  std::array<PerLane, 2> sums{};
  for (int64_t row = 0; row < rows;) {
    Vector plain = hn::Zero(tag), weighted = plain;
    for (const int64_t end = std::min(row + kRowsInFloats, rows); row < end; ++row) {
      const Vector left =
          hn::NegMulAdd(step, hn::Load(tag, product + row * lanes), hn::Load(tag, residual + row * lanes));
      hn::Store(left, tag, residual + row * lanes);
      plain = hn::MulAdd(left, left, plain);
      weighted = hn::MulAdd(hn::Mul(left, hn::Set(tag, inverse[row])), left, weighted);
    }
    add_lanes(plain, sums[0]);
    add_lanes(weighted, sums[1]);
  }
  return sums;
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(advance_lanes);
HWY_EXPORT(reduce_lanes);

void LaneVectors::advance(const PerLane& length, const PerLane& kept) {
  HWY_DYNAMIC_DISPATCH(advance_lanes)(*this, length, kept);
}

std::array<PerLane, 2> LaneVectors::reduce(const PerLane& length) {
  return HWY_DYNAMIC_DISPATCH(reduce_lanes)(*this, length);
}

}  // namespace ringscan
#endif
