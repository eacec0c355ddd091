#include "model/scan/ring.hpp"

#include "base/units.hpp"

namespace ringscan {

Circle Circle::advanced(double phase) const {
  const double c = std::cos(phase);
  const double s = std::sin(phase);
  return {centre, c * cosine + s * sine, c * sine - s * cosine};
}

// Along the great circle from p, the polarisation keeps its angle to that circle.
BeamAxes beam_axes(const Beam& beam) {
  const double theta = beam.theta_deg * kDegree;
  const double phi = beam.phi_deg * kDegree;
  const double angle = beam.polarisation_deg * kDegree - phi;
  const Vec3 direction = unit_vector(theta, phi);
  const Vec3 radial = unit_vector(theta + kPi / 2, phi);
  return {direction, std::cos(angle) * radial + std::sin(angle) * cross(direction, radial)};
}

Vec3 spin_motion(const ScanStrategy& scan, const Beam& beam) {
  const double alpha = scan.alpha_deg * kDegree;
  return cross({std::sin(alpha), 0, std::cos(alpha)}, beam_axes(beam).direction);
}

BeamTrack beam_track(const ScanStrategy& scan, const Beam& beam, int64_t ring, Frame frame) {
  const Vec3 ecliptic_axis = scan.spin_axis(ring);
  const double longitude = std::atan2(ecliptic_axis.y, ecliptic_axis.x);
  const Rotation rotate = frame_rotation(Frame::ecliptic, frame);
  const Vec3 axis = rotate(ecliptic_axis);
  const Vec3 east = rotate({-std::sin(longitude), std::cos(longitude), 0});
  const Vec3 north = cross(axis, east);

  // At phase 0 the telescope leans from the axis toward the north, and v points east.
  const double alpha = scan.alpha_deg * kDegree;
  const auto circle_of = [&](Vec3 uvp) {
    const double along = uvp.x * std::sin(alpha) + uvp.z * std::cos(alpha);
    const double outward = uvp.z * std::sin(alpha) - uvp.x * std::cos(alpha);
    return Circle{along * axis, outward * north + uvp.y * east, outward * east - uvp.y * north};
  };

  const auto [direction, polarisation] = beam_axes(beam);
  return {circle_of(direction), circle_of(polarisation), circle_of(cross(direction, polarisation))};
}

}  // namespace ringscan
