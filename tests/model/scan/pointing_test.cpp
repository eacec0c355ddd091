#include "model/scan/pointing.hpp"

#include <gtest/gtest.h>

#include "base/units.hpp"
#include "model/scan/attitudes.hpp"
#include "model/scan/ring_pointing.hpp"

namespace ringscan::test {
namespace {

Quaternion turn_about(Vec3 axis, double angle) {
  const Vec3 part = std::sin(angle / 2) * axis;
  return {part.x, part.y, part.z, std::cos(angle / 2)};
}

// The rings of a scan as a file would hold them: a quaternion for each sample, and a mount for each detector.
class QuaternionPointing final : public Pointing {
 public:
  QuaternionPointing(const ScanStrategy& scan, std::span<const Detector> detectors, const Timeline& timeline)
      : scan_(scan), detectors_(detectors), timeline_(timeline) {}

  void turn_to(std::size_t segment, Frame frame) override {
    const Vec3 x{1, 0, 0}, y{0, 1, 0}, z{0, 0, 1};
    const Vec3 axis = scan_.spin_axis(timeline_.segments[segment].index);
    std::vector<double> numbers;
    for (int s = 0; s < scan_.samples_per_ring; ++s) {
      const Quaternion attitude = turn_about(z, std::atan2(axis.y, axis.x)) *
                                  turn_about(y, -std::asin(axis.z)) *
                                  turn_about(x, -2 * kPi * s / scan_.samples_per_ring) *
                                  turn_about(y, (90 - scan_.alpha_deg) * kDegree);
      numbers.insert(numbers.end(), attitude.begin(), attitude.end());
    }
    attitudes_.assign_quaternions(numbers);
    attitudes_.change_frame(Frame::ecliptic, frame);
    const Beam& beam = detectors_[timeline_.segments[segment].detector].beam;
    mount_ = {turn_about(z, beam.phi_deg * kDegree) * turn_about(y, beam.theta_deg * kDegree) *
                  turn_about(z, (beam.polarisation_deg - beam.phi_deg) * kDegree),
              beam.polarisation_efficiency};
  }
  Directions directions() override { return attitudes_.beam(mount_); }
  void stokes_weights(std::span<float> q, std::span<float> u) override {
    attitudes_.stokes_weights(mount_, {}, q, u);
  }
  Orbit orbit() override { return {}; }

 private:
  const ScanStrategy& scan_;
  std::span<const Detector> detectors_;
  const Timeline& timeline_;
  Attitudes attitudes_;
  Mount mount_;
};

TEST(Pointing, RingsAndQuaternionsPlaceTheSameRotationAlike) {
  ScanStrategy scan;
  scan.step_arcmin = 2500;
  scan.law = SpinLaw::precession;
  scan.samples_per_ring = 101;
  std::vector<Detector> detectors(2);
  detectors[0].beam = {7, 130, 30, 22, 0.9};
  detectors[1].beam = {2, -40, 30, 100, 1};
  for (const MapGrids& grids :
       {MapGrids{{GridKind::healpix, 64, Frame::galactic}, {GridKind::healpix, 1024, Frame::galactic}, true},
        MapGrids{{GridKind::cube, 9}, {GridKind::cube, 9}, true}}) {
    Timeline timeline{grids};
    for (int k = 0; k < 10; ++k) timeline.add_segment({k % 2, k / 2, {}, 1, true, {}}, 101, 1);
    RingPointing rings(scan, detectors, timeline);
    QuaternionPointing quaternions(scan, detectors, timeline);
    for (int k = 0; k < 10; ++k) {
      const auto place = [&](Pointing& pointing) {
        Placement placement;
        pointing.turn_to(k, grids.grid.frame);
        place_samples(pointing, grids, placement);
        return placement;
      };
      const Placement one = place(rings), other = place(quaternions);
      EXPECT_EQ(one.pixel, other.pixel);
      EXPECT_EQ(one.crossing_pixel, other.crossing_pixel);
      const Directions beam = quaternions.directions();
      for (int s = 0; s < 101; ++s) {
        ASSERT_EQ(one.pixel.at(s), grids.grid.pixel({beam.x[s], beam.y[s], beam.z[s]}));
        ASSERT_NEAR(one.q.at(s), other.q.at(s), 2e-7);
        ASSERT_NEAR(one.u.at(s), other.u.at(s), 2e-7);
      }
    }
  }
}

TEST(Pointing, CoarseningKeepsFlags) {
  std::vector<int32_t> pixels{15, -1, 16, 191};
  coarsen({GridKind::healpix, 4}, {GridKind::healpix, 1}, pixels, pixels.data());
  EXPECT_EQ(pixels, (std::vector<int32_t>{0, -1, 1, 11}));
}

}  // namespace
}  // namespace ringscan::test
