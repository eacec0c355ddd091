#include "simulate/optics/beam_angles.hpp"

#include "base/units.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simulate/optics/beam_angles.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Returns the angle of the point (x, `height`), from 0 to pi. The point is turned to within an eighth of a
// right angle of the x axis, where the arc tangent's series is short.
template <class Tag, class Vector>
HWY_INLINE Vector upper_angle(Tag tag, Vector x, Vector height) {
  const Vector width = hn::Abs(x), low = hn::Min(width, height), high = hn::Max(width, height);
  const auto is_diagonal = hn::Gt(low, hn::Mul(high, hn::Set(tag, std::numbers::sqrt2 - 1)));
  const Vector tangent = hn::Div(hn::Sub(low, hn::IfThenElseZero(is_diagonal, high)),
                                 hn::Add(high, hn::IfThenElseZero(is_diagonal, low)));
  const Vector squared = hn::Mul(tangent, tangent);
  Vector series = hn::Set(tag, 1.0 / 21);
  for (int power = 19; power > 0; power -= 2)
    series = hn::NegMulAdd(series, squared, hn::Set(tag, 1.0 / power));
  Vector angle = hn::MulAdd(series, tangent, hn::IfThenElseZero(is_diagonal, hn::Set(tag, kPi / 4)));
  angle = hn::IfThenElse(hn::Gt(height, width), hn::Sub(hn::Set(tag, kPi / 2), angle), angle);
  return hn::IfThenElse(hn::Lt(x, hn::Zero(tag)), hn::Sub(hn::Set(tag, kPi), angle), angle);
}

// Covers whole vectors from instant `i` on, and returns the first instant left over.
template <class Tag>
HWY_INLINE std::size_t measure_from(Tag tag, std::size_t i, const BeamPath path, BeamPointings& sights) {
  const hn::Rebind<float, Tag> narrow;
  double *colatitude = sights.colatitude.data(), *longitude = sights.longitude.data();
  float *cos_psi = sights.cos_psi.data(), *sin_psi = sights.sin_psi.data();
  for (; i + hn::Lanes(tag) <= path.beam.x.size(); i += hn::Lanes(tag)) {
    // The tiny term defines a longitude at the poles.
    const auto x = hn::Add(hn::LoadU(tag, &path.beam.x[i]), hn::Set(tag, 1e-100));
    const auto y = hn::LoadU(tag, &path.beam.y[i]), z = hn::LoadU(tag, &path.beam.z[i]);
    const auto radius = hn::Sqrt(hn::MulAdd(x, x, hn::Mul(y, y)));
    hn::StoreU(upper_angle(tag, z, radius), tag, colatitude + i);
    const auto angle = upper_angle(tag, x, hn::Abs(y));
    hn::StoreU(hn::IfThenElse(hn::Lt(y, hn::Zero(tag)), hn::Sub(hn::Set(tag, 2 * kPi), angle), angle), tag,
               longitude + i);

    const auto axis_x = hn::LoadU(tag, &path.polariser.x[i]), axis_y = hn::LoadU(tag, &path.polariser.y[i]);
    const auto scale = hn::Div(hn::Set(tag, 1), radius);
    const auto outward = hn::Mul(scale, hn::MulAdd(x, axis_x, hn::Mul(y, axis_y)));
    const auto south = hn::MulSub(z, outward, hn::Mul(radius, hn::LoadU(tag, &path.polariser.z[i])));
    const auto east = hn::Mul(scale, hn::MulSub(x, axis_y, hn::Mul(y, axis_x)));
    hn::StoreU(hn::DemoteTo(narrow, south), narrow, cos_psi + i);
    hn::StoreU(hn::DemoteTo(narrow, east), narrow, sin_psi + i);
  }
  return i;
}

void measure_path(const BeamPath& path, BeamPointings& sights) {
  const std::size_t done = measure_from(hn::ScalableTag<double>(), 0, path, sights);
  measure_from(hn::CappedTag<double, 1>(), done, path, sights);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(measure_path);

void find_beam_angles(const BeamPath& path, BeamPointings& sights) {
  const std::size_t count = path.beam.x.size();
  for (Array<double>* values : {&sights.colatitude, &sights.longitude}) values->resize(count);
  for (Array<float>* values : {&sights.cos_psi, &sights.sin_psi}) values->resize(count);
  HWY_DYNAMIC_DISPATCH(measure_path)(path, sights);
}

}  // namespace ringscan
#endif
