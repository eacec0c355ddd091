#pragma once

#include <cmath>

#include "base/units.hpp"
#include "model/scan/ring.hpp"

namespace ringscan {

struct BeamPose {
  Vec3 direction;
  double polarisation_angle = 0;  ///< The angle is in radians, from south toward east.
};

/// Follows Appendix A of Burigana et al. 1997 step by step, as an oracle for `beam_track` and `RingSampler`.
inline BeamPose point_plain(const ScanStrategy& scan, const Beam& beam, int64_t ring, double phase,
                            Frame frame) {
  const Vec3 s = scan.spin_axis(ring);
  const double i = std::atan2(std::hypot(s.x, s.y), s.z);
  const double phi = std::atan2(s.y, s.x);
  const Vec3 k_prime{-std::cos(i) * std::cos(phi), -std::cos(i) * std::sin(phi), std::sin(i)};
  const Vec3 j_prime = cross(k_prime, s);

  const double alpha = scan.alpha_deg * kDegree;
  const Vec3 p =
      std::cos(alpha) * s + std::sin(alpha) * (std::sin(phase) * j_prime + std::cos(phase) * k_prime);
  const Vec3 v = normalised(cross(p, s));
  const Vec3 u = normalised(cross(v, p));

  const double theta_b = beam.theta_deg * kDegree;
  const double phi_b = beam.phi_deg * kDegree;
  const Vec3 b = std::cos(theta_b) * p + std::sin(theta_b) * (std::cos(phi_b) * u + std::sin(phi_b) * v);

  const double gamma = beam.polarisation_deg * kDegree;
  const Vec3 on_axis = std::cos(gamma) * u + std::sin(gamma) * v;
  const Vec3 carried = on_axis - dot(on_axis, b) / (1 + dot(p, b)) * (p + b);

  const Rotation rotate = frame_rotation(Frame::ecliptic, frame);
  const Vec3 direction = rotate(b);
  const Vec3 east = cross({0, 0, 1}, direction);
  const Vec3 south = cross(east, direction);
  return {direction, std::atan2(dot(rotate(carried), east), dot(rotate(carried), south))};
}

}  // namespace ringscan
