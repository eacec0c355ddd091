#include "model/scan/ring.hpp"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "base/units.hpp"
#include "support/plain_pointing.hpp"

namespace ringscan {
namespace {

Rotation about_x(double angle) {
  return {{{{1, 0, 0}, {0, std::cos(angle), -std::sin(angle)}, {0, std::sin(angle), std::cos(angle)}}}};
}
Rotation about_y(double angle) {
  return {{{{std::cos(angle), 0, std::sin(angle)}, {0, 1, 0}, {-std::sin(angle), 0, std::cos(angle)}}}};
}
Rotation about_z(double angle) {
  return {{{{std::cos(angle), -std::sin(angle), 0}, {std::sin(angle), std::cos(angle), 0}, {0, 0, 1}}}};
}

const Beam kBeam{7, 130, 30, 22, 0.9};

ScanStrategy small_scan(SpinLaw law) {
  ScanStrategy scan;
  scan.rings = 9;
  scan.step_arcmin = 2500;
  scan.alpha_deg = 70;
  scan.law = law;
  scan.amplitude_deg = 25;
  scan.cycles = 3.3;
  scan.samples_per_ring = 37;
  for (int ring = 0; ring < scan.rings; ++ring)
    scan.tabulated_axes.push_back(unit_vector(0.1 + 0.35 * ring, 2.0 * ring));
  return scan;
}

Vec3 axis_by_matrices(const ScanStrategy& scan, int ring) {
  const double eta = ring * scan.step_arcmin / 60 * kDegree;
  const double delta = scan.amplitude_deg * kDegree;
  const Vec3 x{1, 0, 0};
  if (scan.law == SpinLaw::ecliptic) return about_z(eta)(x);
  if (scan.law == SpinLaw::sinusoid) return about_z(eta)(about_y(delta * std::sin(scan.cycles * eta))(x));
  if (scan.law == SpinLaw::precession) return about_z(eta)(about_x(-scan.cycles * eta)(about_y(-delta)(x)));
  return about_z(2.0 * ring)(about_y(0.1 + 0.35 * ring)({0, 0, 1}));
}

// A detector that looks along z and is polarised along x, turned into place one rotation at a time.
BeamPose pose_by_matrices(const ScanStrategy& scan, int ring, double phase, Frame frame) {
  const Vec3 axis = axis_by_matrices(scan, ring);
  const auto place = [&](Vec3 v) {
    for (const Rotation& turn :
         {about_z((kBeam.polarisation_deg - kBeam.phi_deg) * kDegree), about_y(kBeam.theta_deg * kDegree),
          about_z(kBeam.phi_deg * kDegree), about_y((90 - scan.alpha_deg) * kDegree), about_x(-phase),
          about_y(-std::asin(axis.z)), about_z(std::atan2(axis.y, axis.x)),
          frame_rotation(Frame::ecliptic, frame)}) {
      v = turn(v);
    }
    return v;
  };
  const Vec3 direction = place({0, 0, 1});
  // Turning the beam to the pole leaves south along x and east along y.
  const Vec3 local =
      about_y(-std::acos(direction.z))(about_z(-std::atan2(direction.y, direction.x))(place({1, 0, 0})));
  return {direction, std::atan2(local.y, local.x)};
}

TEST(Ring, AllLawsAndAnglesAgreeWithRotationMatrices) {
  for (const SpinLaw law : {SpinLaw::ecliptic, SpinLaw::sinusoid, SpinLaw::precession, SpinLaw::table}) {
    const ScanStrategy scan = small_scan(law);
    for (const Frame frame : {Frame::ecliptic, Frame::galactic, Frame::equatorial}) {
      for (int ring = 0; ring < scan.rings; ++ring) {
        for (const double phase : {0.0, 1.0, 2.5, 5.0}) {
          const BeamPose plain = point_plain(scan, kBeam, ring, phase, frame);
          const BeamPose expected = pose_by_matrices(scan, ring, phase, frame);
          ASSERT_LT(norm(plain.direction - expected.direction), 1e-13);
          ASSERT_NEAR(std::remainder(plain.polarisation_angle - expected.polarisation_angle, 2 * kPi), 0,
                      1e-12);
        }
      }
    }
  }
}

TEST(Ring, EveryInstructionSetMatchesThePlainTwin) {
  const ScanStrategy scan = small_scan(SpinLaw::precession);
  constexpr double kLead = 0.3;
  RingSampler sampler(scan.samples_per_ring);
  std::vector<float> q(scan.samples_per_ring), u(q.size());
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    SCOPED_TRACE(hwy::TargetName(target));
    for (int ring = 0; ring < scan.rings; ++ring) {
      BeamTrack track = beam_track(scan, kBeam, ring, Frame::galactic);
      for (Circle* circle : {&track.direction, &track.polarisation, &track.across})
        *circle = circle->advanced(kLead);
      const Directions fast = sampler.directions(track.direction);
      sampler.stokes_weights(track, 0.9, q, u);
      for (int l = 0; l < scan.samples_per_ring; ++l) {
        const BeamPose plain =
            point_plain(scan, kBeam, ring, kLead + 2 * kPi * l / scan.samples_per_ring, Frame::galactic);
        ASSERT_LT(norm(Vec3{fast.x[l], fast.y[l], fast.z[l]} - plain.direction), 1e-14);
        ASSERT_NEAR(q[l], 0.9 * std::cos(2 * plain.polarisation_angle), 1e-7);
        ASSERT_NEAR(u[l], 0.9 * std::sin(2 * plain.polarisation_angle), 1e-7);
      }
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(Ring, WeightsKeepTheirLengthExactlyAtAPole) {
  const Vec3 x{1, 0, 0}, y{0, 1, 0}, z{0, 0, 1};
  float q = 0, u = 0;
  RingSampler(1).stokes_weights({{{}, z, y}, {x, {}, {}}, {{}, y, -1 * z}}, 1, {&q, 1}, {&u, 1});
  EXPECT_FLOAT_EQ(std::hypot(q, u), 1);
}

}  // namespace
}  // namespace ringscan
