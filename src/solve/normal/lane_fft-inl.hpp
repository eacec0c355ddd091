// This header has an FFT that runs in each lane of the processor's vectors, for files that Highway compiles
// for each instruction set. On such interleaved series FFTW takes several times as long.
#if defined(RINGSCAN_LANE_FFT_TOGGLE) == defined(HWY_TARGET_TOGGLE)
#ifdef RINGSCAN_LANE_FFT_TOGGLE
#undef RINGSCAN_LANE_FFT_TOGGLE
#else
#define RINGSCAN_LANE_FFT_TOGGLE
#endif

#include <complex>
#include <cstdint>

#include "solve/algebra/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {

/// One complex number in each lane. In memory, its real vector is followed by its imaginary one.
struct LanePoint {
  Vector real, imaginary;

  static HWY_INLINE LanePoint at(const float* points, int64_t index) {
    return {hn::Load(Floats(), points + 2 * index * kLanes),
            hn::Load(Floats(), points + (2 * index + 1) * kLanes)};
  }
  HWY_INLINE void put(float* points, int64_t index) const {
    hn::Store(real, Floats(), points + 2 * index * kLanes);
    hn::Store(imaginary, Floats(), points + (2 * index + 1) * kLanes);
  }
  HWY_INLINE LanePoint times(float cosine, float sine) const {
    const Vector c = hn::Set(Floats(), cosine), s = hn::Set(Floats(), sine);
    return {hn::NegMulAdd(imaginary, s, hn::Mul(real, c)), hn::MulAdd(real, s, hn::Mul(imaginary, c))};
  }
};

/// Replaces a and b by a + turn b and a - turn b, or applies the adjoint of that.
template <bool Adjoint>
HWY_INLINE void butterfly(LanePoint& a, LanePoint& b, const std::complex<float>& turn) {
  if constexpr (!Adjoint) b = b.times(turn.real(), turn.imag());
  const LanePoint difference{hn::Sub(a.real, b.real), hn::Sub(a.imaginary, b.imaginary)};
  a = {hn::Add(a.real, b.real), hn::Add(a.imaginary, b.imaginary)};
  b = Adjoint ? difference.times(turn.real(), -turn.imag()) : difference;
}

// Joins the transforms of four quarters into one, by two levels of butterflies in one pass.
template <bool Adjoint>
HWY_INLINE void join_quarters(float* points, int64_t quarter, const std::complex<float>* turns,
                              int64_t stride) {
  for (int64_t j = 0; j < quarter; ++j) {
    LanePoint a = LanePoint::at(points, j), b = LanePoint::at(points, j + quarter);
    LanePoint c = LanePoint::at(points, j + 2 * quarter), d = LanePoint::at(points, j + 3 * quarter);
    for (const bool is_outer : {Adjoint, !Adjoint}) {
      butterfly<Adjoint>(a, is_outer ? c : b, turns[(is_outer ? j : 2 * j) * stride]);
      butterfly<Adjoint>(is_outer ? b : c, d, turns[(is_outer ? j + quarter : 2 * j) * stride]);
    }
    a.put(points, j);
    b.put(points, j + quarter);
    c.put(points, j + 2 * quarter);
    d.put(points, j + 3 * quarter);
  }
}

/// Does a backward FFT in place, or its adjoint. `count` must be a power of two, and at least 8. The FFT
/// takes its points in bit-reversed order, and the adjoint leaves them so. `turns[j * stride]` is exp(2 pi i
/// j / count).
template <bool Adjoint>
void transform_lanes(float* points, int64_t count, const std::complex<float>* turns, int64_t stride = 1) {
  const int64_t quarter = count / 4;
  if (Adjoint) join_quarters<true>(points, quarter, turns, stride);
  for (int64_t first = 0; first < count; first += quarter) {
    if (quarter == 2) {
      LanePoint a = LanePoint::at(points, first), b = LanePoint::at(points, first + 1);
      butterfly<Adjoint>(a, b, 1);
      a.put(points, first);
      b.put(points, first + 1);
    } else if (quarter == 4) {
      join_quarters<Adjoint>(points + 2 * first * kLanes, 1, turns, 4 * stride);
    } else {
      transform_lanes<Adjoint>(points + 2 * first * kLanes, quarter, turns, 4 * stride);
    }
  }
  if (!Adjoint) join_quarters<false>(points, quarter, turns, stride);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
