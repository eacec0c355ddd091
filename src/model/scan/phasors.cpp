#include "model/scan/phasors.hpp"

#include <algorithm>

#include "base/units.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "model/scan/phasors.cpp"
#include <hwy/foreach_target.h>
// clang-format off
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// `cosine` holds the angles on entry. `count` is a multiple of 8.
void turn(double multiple, std::size_t count, double* cosine, double* sine) {
  const hn::CappedTag<double, 8> tag;
  for (std::size_t i = 0; i < count; i += hn::Lanes(tag)) {
    // Highway's functions are only accurate for some thousands of turns.
    const auto whole = hn::Mul(hn::Load(tag, cosine + i), hn::Set(tag, multiple));
    const auto turns = hn::Round(hn::Mul(whole, hn::Set(tag, 0.5 / kPi)));
    const auto angle = hn::NegMulAdd(turns, hn::Set(tag, 2 * kPi), whole);
    const auto sound = hn::Lt(hn::Abs(angle), hn::Set(tag, 4));
    const auto safe = hn::IfThenElseZero(sound, angle);
    hn::Store(hn::IfThenElse(sound, hn::Cos(tag, safe), hn::NaN(tag)), tag, cosine + i);
    hn::Store(hn::IfThenElse(sound, hn::Sin(tag, safe), hn::NaN(tag)), tag, sine + i);
  }
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(turn);

void Phasors::assign(std::span<const double> angles, double multiple) {
  const std::size_t padded = (angles.size() + 7) / 8 * 8;
  cosine.resize(padded);
  sine.resize(padded);
  std::fill(std::ranges::copy(angles, cosine.begin()).out, cosine.end(), 0);
  HWY_DYNAMIC_DISPATCH(turn)(multiple, padded, cosine.data(), sine.data());
  cosine.resize(angles.size());
  sine.resize(angles.size());
}

}  // namespace ringscan
#endif
