#include "base/units.hpp"
#include "model/scan/ring.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "model/scan/ring_sampler.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace ringscan::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Returns one component of a circle at a vector of phases.
template <class Tag>
HWY_INLINE auto component(Tag tag, const Circle& circle, double Vec3::*axis, const double* cosines,
                          const double* sines) {
  return hn::MulAdd(hn::Set(tag, circle.sine.*axis), hn::LoadU(tag, sines),
                    hn::MulAdd(hn::Set(tag, circle.cosine.*axis), hn::LoadU(tag, cosines),
                               hn::Set(tag, circle.centre.*axis)));
}

// The kernels cover whole vectors from sample `l` on, and return the first sample left over.
template <class Tag>
HWY_INLINE std::size_t trace_from(Tag tag, std::size_t l, const Circle circle,
                                  std::span<const double> cosines, const double* sines, double* x, double* y,
                                  double* z) {
  for (; l + hn::Lanes(tag) <= cosines.size(); l += hn::Lanes(tag)) {
    hn::StoreU(component(tag, circle, &Vec3::x, &cosines[l], sines + l), tag, x + l);
    hn::StoreU(component(tag, circle, &Vec3::y, &cosines[l], sines + l), tag, y + l);
    hn::StoreU(component(tag, circle, &Vec3::z, &cosines[l], sines + l), tag, z + l);
  }
  return l;
}

template <class Tag>
HWY_INLINE std::size_t weigh_from(Tag tag, std::size_t l, const BeamTrack& track, double efficiency,
                                  std::span<const double> cosines, const double* sines, float* q, float* u) {
  const hn::Rebind<float, Tag> narrow;
  for (; l + hn::Lanes(tag) <= cosines.size(); l += hn::Lanes(tag)) {
    // These are the polarisation's components, times the sine of the colatitude. The tiny term defines an
    // angle at the poles.
    const auto south =
        hn::Sub(hn::Set(tag, 1e-100), component(tag, track.polarisation, &Vec3::z, &cosines[l], sines + l));
    const auto east = component(tag, track.across, &Vec3::z, &cosines[l], sines + l);
    const auto east_squared = hn::Mul(east, east);
    const auto scale = hn::Div(hn::Set(tag, efficiency), hn::MulAdd(south, south, east_squared));
    hn::StoreU(hn::DemoteTo(narrow, hn::Mul(scale, hn::MulSub(south, south, east_squared))), narrow, q + l);
    hn::StoreU(hn::DemoteTo(narrow, hn::Mul(hn::Add(scale, scale), hn::Mul(south, east))), narrow, u + l);
  }
  return l;
}

void trace(const Circle& circle, std::span<const double> cosines, const double* sines, double* x, double* y,
           double* z) {
  const std::size_t done = trace_from(hn::ScalableTag<double>(), 0, circle, cosines, sines, x, y, z);
  trace_from(hn::CappedTag<double, 1>(), done, circle, cosines, sines, x, y, z);
}

void weigh(const BeamTrack& track, double efficiency, std::span<const double> cosines, const double* sines,
           float* q, float* u) {
  const std::size_t done = weigh_from(hn::ScalableTag<double>(), 0, track, efficiency, cosines, sines, q, u);
  weigh_from(hn::CappedTag<double, 1>(), done, track, efficiency, cosines, sines, q, u);
}

}  // namespace ringscan::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace ringscan {

HWY_EXPORT(trace);
HWY_EXPORT(weigh);

RingSampler::RingSampler(int samples, double step, int64_t count)
    : cosines_(count), sines_(count), x_(count), y_(count), z_(count) {
  for (int64_t l = 0; l < count; ++l) {
    cosines_[l] = std::cos(2 * kPi * static_cast<double>(l) * step / samples);
    sines_[l] = std::sin(2 * kPi * static_cast<double>(l) * step / samples);
  }
}

Directions RingSampler::directions(const Circle& circle) {
  HWY_DYNAMIC_DISPATCH(trace)(circle, cosines_, sines_.data(), x_.data(), y_.data(), z_.data());
  return {x_, y_, z_};
}

void RingSampler::stokes_weights(const BeamTrack& track, double efficiency, std::span<float> q,
                                 std::span<float> u) const {
  HWY_DYNAMIC_DISPATCH(weigh)(track, efficiency, cosines_, sines_.data(), q.data(), u.data());
}

}  // namespace ringscan
#endif
