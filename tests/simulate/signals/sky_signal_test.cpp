#include "simulate/signals/sky_signal.hpp"

#include <gtest/gtest.h>

#include <functional>
#include <map>
#include <numeric>

#include "model/scan/ring_pointing.hpp"
#include "simulate/observation.hpp"
#include "sphere/harmonics/transform.hpp"
#include "support/files.hpp"
#include "support/plain_pointing.hpp"

namespace ringscan {
namespace {

// About as bright as the CMB.
AngularSpectrum flat_spectrum(int lmax) {
  const std::vector<double> zeros(lmax + 1, 0);
  AngularSpectrum spectrum{zeros, zeros, zeros, zeros};
  for (int l = 2; l <= lmax; ++l) {
    const double unit = 2 * kPi * kMicro * kMicro / (l * (l + 1));
    spectrum.tt[l] = 1000 * unit;
    spectrum.ee[l] = 0.03 * unit;
    spectrum.bb[l] = 0.01 * unit;
    spectrum.te[l] = 2 * unit;
  }
  return spectrum;
}

struct Scene : Mission {
  /// Gives each rank of a communicator its part.
  std::function<Sky(const Comm&)> sky = [](const Comm&) { return Sky{}; };

  void draw_sky(const AngularSpectrum& spectrum, std::uint64_t seed = 1) {
    sky = [=](const Comm&) { return Sky{DrawnSky{spectrum, seed}}; };
  }
};

Scene small_mission(Grid grid, bool polarised) {
  Scene scene;
  scene.scan.rings = 7;
  scene.scan.step_arcmin = 3000;
  scene.scan.law = SpinLaw::precession;
  scene.scan.samples_per_ring = 60;
  scene.grids = {grid, grid, polarised};
  scene.detectors.resize(3);
  scene.detectors[0].beam = {2.8, 45, 600, 10, 1};
  scene.detectors[1].beam = {4, 200, 1500, 55, 0.9};
  scene.detectors[2].beam = {1, 90, 600, 100, 0.8};
  return scene;
}

struct Seen {
  Slab rings;
  std::vector<float> signal;

  explicit Seen(const Scene& scene, const Comm& comm = test::world())
      : Seen(scene, comm, comm.slab_of(scene.scan.rings)) {}
  Seen(const Scene& scene, const Comm& comm, Slab mine) : rings(mine) {
    const Timeline timeline = scene.timeline(rings);
    RingPointing pointing(scene.scan, scene.detectors, timeline);
    SkySignal sky(comm, scene, timeline, pointing, scene.sky(comm), false);
    for (std::size_t k = 0; k < timeline.segments.size(); ++k)
      std::ranges::copy(sky.of(k), std::back_inserter(signal));
  }
};

struct Sample {
  int64_t ring;
  const Beam& beam;
  double phase;
  BeamPose pose;

  double sees(const std::array<double, 3>& stokes) const {
    const double angle = 2 * pose.polarisation_angle;
    return stokes[0] +
           beam.polarisation_efficiency * (stokes[1] * std::cos(angle) + stokes[2] * std::sin(angle));
  }
};

// The largest difference between the signal and `expected`, which gets each sample's pose in `frame`.
// A NaN on one side only is an infinite difference.
double worst_error(const Scene& scene, Frame frame, const std::function<double(const Sample&)>& expected) {
  const Seen seen(scene);
  double worst = 0;
  const float* signal = seen.signal.data();
  for (int64_t ring = seen.rings.begin; ring < seen.rings.end; ++ring) {
    for (const Detector& detector : scene.detectors) {
      for (int l = 0; l < scene.scan.samples_per_ring; ++l, ++signal) {
        const double phase = 2 * kPi * l / scene.scan.samples_per_ring;
        const double value = expected(
            {ring, detector.beam, phase, point_plain(scene.scan, detector.beam, ring, phase, frame)});
        worst =
            std::isnan(value) != std::isnan(*signal) ? INFINITY : std::fmax(worst, std::abs(*signal - value));
      }
    }
  }
  return test::world().max(worst);
}

// `sky` is in kelvin of the CMB.
void use_sky_map(Scene& scene, Grid grid, const std::function<std::array<double, 3>(Vec3)>& sky) {
  const int components = scene.grids.stokes();
  scene.sky = [=, to_units = scene.to_units(TemperatureScale::cmb)](const Comm& comm) {
    SkySlab slab{grid, components, {}};
    const Slab mine = comm.slab_of(grid.pixel_count());
    for (int64_t p = mine.begin; p < mine.end; ++p) {
      const std::array stokes = sky(grid.centre(static_cast<int32_t>(p)));
      for (int c = 0; c < components; ++c) slab.values.push_back(static_cast<float>(stokes[c]));
    }
    return Sky{std::move(slab), to_units};
  };
}

TEST(SkyPointing, BothGridsAndTheWeightsMatchThePlainTwin) {
  for (const int crossing_level : {6, 9}) {
    Scene scene = small_mission({GridKind::cube, 6, Frame::galactic}, true);
    scene.grids.crossing_grid.level = crossing_level;
    Observation observation(test::world(), scene, {});
    const Slab rings = test::world().slab_of(7);
    ASSERT_EQ(std::ssize(observation.timeline().segments), 3 * rings.size());
    Placement placed;
    for (int k = 0; k < 3 * rings.size(); ++k) {
      observation.place(k, placed);
      ASSERT_EQ(placed.pixel.size(), 60U);
      ASSERT_EQ(placed.crossing_pixel.size(), crossing_level > 6 ? 60U : 0U);
      const Beam& beam = scene.detectors[k % 3].beam;
      for (int i = 0; i < 60; ++i) {
        const BeamPose pose =
            point_plain(scene.scan, beam, rings.begin + k / 3, 2 * kPi * i / 60, Frame::galactic);
        EXPECT_EQ(placed.pixel[i], scene.grids.grid.pixel(pose.direction));
        EXPECT_EQ((crossing_level > 6 ? placed.crossing_pixel : placed.pixel)[i],
                  scene.grids.crossing_grid.pixel(pose.direction));
        EXPECT_NEAR(placed.u[i], beam.polarisation_efficiency * std::sin(2 * pose.polarisation_angle), 1e-6);
      }
    }
  }
}

TEST(SkySignal, EachSampleReadsItsPixelOfTheDrawnSkyThroughTheMeanBeam) {
  const Comm alone(MPI_COMM_SELF);
  for (const Grid grid : {Grid{GridKind::healpix, 8, Frame::galactic}, Grid{GridKind::cube, 5}}) {
    Scene scene = small_mission(grid, true);
    const int lmax = finest_multipole(grid);
    scene.draw_sky(flat_spectrum(lmax), 9);
    const SphereTransform transform(alone, grid, {0, grid.pixel_count()}, lmax);
    for (const bool convolve : {false, true}) {
      scene.convolve = convolve;
      Harmonics sky = draw_harmonics(flat_spectrum(lmax), lmax, true, 9);
      for (int c = 0; c < 3; ++c) sky.filter(c, beam_window(convolve ? 900 : 0, lmax, c));
      const Array<float> map = transform.synthesise(sky);
      const auto expected = [&](const Sample& sample) {
        const float* stokes = &map[3 * grid.pixel(sample.pose.direction)];
        return sample.sees({stokes[0], stokes[1], stokes[2]});
      };
      EXPECT_LT(worst_error(scene, grid.frame, expected), 1e-10);  // Q and U are about 2e-7.
    }
  }
}

TEST(SkySignal, RanksAndBatchesChangeNothing) {
  Scene scene = small_mission({GridKind::cube, 5}, false);
  scene.convolve = true;
  scene.scan.smears = true;
  scene.dipole = true;
  scene.draw_sky(flat_spectrum(finest_multipole(scene.grids.grid)));
  scene.scan.samples_per_ring = 60000;  // Two rings fill a batch.
  for (const int rings : {2, 7}) {
    scene.scan.rings = rings;
    const Seen part(scene);
    const Seen whole(scene, Comm(MPI_COMM_SELF));
    const std::vector<float> last = Seen(scene, Comm(MPI_COMM_SELF), {rings - 1, rings}).signal;
    EXPECT_TRUE(std::equal(last.rbegin(), last.rend(), whole.signal.rbegin()));
    double worst = 0;
    for (std::size_t i = 0; i < part.signal.size(); ++i) {
      worst = std::max<double>(worst, std::abs(part.signal[i] - whole.signal[part.rings.begin * 180000 + i]));
    }
    EXPECT_LT(worst, 1e-9);
  }
}

TEST(SkySignal, AMapIsReadInItsOwnFrameWithItsHolesAndUnits) {
  const Grid sky_grid{GridKind::healpix, 16, Frame::galactic};
  const auto sky = [](Vec3 n) { return std::array{n.x > 0.8 ? NAN : n.y, n.z + 2, n.x * n.y - 1}; };
  Scene scene = small_mission({GridKind::cube, 3, Frame::equatorial}, true);
  scene.units = TemperatureScale::rayleigh_jeans;
  scene.radiometer.frequency_ghz = 100;
  use_sky_map(scene, sky_grid, sky);
  const auto expected = [&](const Sample& sample) {
    return 0.7774 * sample.sees(sky(sky_grid.centre(sky_grid.pixel(sample.pose.direction))));
  };
  EXPECT_LT(worst_error(scene, Frame::galactic, expected), 4e-4);
}

TEST(SkySignal, BeamAndSmearingFollowTheirWindows) {
  Scene scene = small_mission({GridKind::healpix, 4}, false);
  // A great circle, tilted by the precession's 10 degrees so that it follows no pixel edge.
  scene.scan.rings = 2;
  scene.scan.step_arcmin = 0;
  scene.scan.alpha_deg = 90;
  scene.scan.samples_per_ring = 12;
  for (Detector& detector : scene.detectors) detector.beam.theta_deg = 0;
  // A pure l = 4 sky that runs as cos(4 psi) along the ring.
  use_sky_map(scene, {GridKind::healpix, 128}, [](Vec3 n) {
    return std::array{std::pow(std::complex(dot(n, unit_vector(10 * kDegree, kPi)), n.y), 4).real(), 0.0,
                      0.0};
  });
  scene.convolve = scene.interpolate = true;
  for (const bool smear : {false, true}) {
    scene.scan.smears = smear;
    const auto expected = [&](const Sample& sample) {
      const double sigma = 900 * kArcminute / 2.354820045;
      const double half_arc = 4 * kPi / 12;
      return std::cos(4 * sample.phase) * std::exp(-10 * sigma * sigma) *
             (smear ? std::sin(half_arc) / half_arc : 1);
    };
    // Smearing takes off 0.17.
    EXPECT_LT(worst_error(scene, Frame::ecliptic, expected), 2e-4);
  }
}

// The sky is a polynomial in the direction n: I of it alone, and the polarisation the tensor a a^T, which a
// detector along p, with n x p = r, sees as (a . p)^2 - (a . r)^2.
TEST(SkySignal, SmearingIsTheMeanAlongTheArcThroughThePixelsCentre) {
  const Grid grid{GridKind::healpix, 32, Frame::galactic};
  const Vec3 a = unit_vector(1, 2);
  const auto sees = [&](Vec3 n, Vec3 p, double efficiency) {
    const double pattern = std::pow(std::complex(dot(n, unit_vector(0.5, kPi)), n.y), 20).real();
    return pattern * (0.5 + efficiency * (std::pow(dot(a, p), 2) - std::pow(dot(a, cross(n, p)), 2)));
  };
  const auto at_angle = [](Vec3 n, double angle) {
    const Vec3 east = normalised(cross({0, 0, 1}, n));
    return std::cos(angle) * cross(east, n) + std::sin(angle) * east;
  };
  Scene scene = small_mission({GridKind::cube, 3}, true);
  use_sky_map(scene, grid, [&](Vec3 n) {
    const double i = sees(n, {}, 0);
    return std::array{i, sees(n, at_angle(n, 0), 1) - i, sees(n, at_angle(n, kPi / 4), 1) - i};
  });
  scene.convolve = true;
  scene.scan.smears = true;
  scene.scan.alpha_deg = 50;
  scene.detectors[1].beam.theta_deg = 20;
  for (Detector& detector : scene.detectors) detector.beam.fwhm_arcmin = 0.01;
  for (const int samples : {24, 150, 1000}) {  // Arcs of up to 7.7, 1.2 and 0.18 pixels.
    scene.scan.samples_per_ring = samples;
    double largest_change = 0;
    const auto expected = [&](const Sample& sample) {
      // The satellite is turned so that the sample's middle lies at the centre, and south stays south.
      const Vec3 middle = sample.pose.direction, centre = grid.centre(grid.pixel(middle));
      const auto turned = [&](Vec3 v) {
        return dot(v, middle) * centre + dot(v, at_angle(middle, 0)) * at_angle(centre, 0) +
               dot(v, at_angle(middle, kPi / 2)) * at_angle(centre, kPi / 2);
      };
      const auto sees_at = [&](double phase) {
        const BeamPose pose =
            point_plain(scene.scan, sample.beam, sample.ring, sample.phase + phase, grid.frame);
        return sees(turned(pose.direction), turned(at_angle(pose.direction, pose.polarisation_angle)),
                    sample.beam.polarisation_efficiency);
      };
      double mean = 0;
      for (int k = 0; k < 20; ++k) mean += sees_at((k - 9.5) / 20 * 2 * kPi / samples) / 20;
      largest_change = std::max(largest_change, std::abs(mean - sees_at(0)));
      return mean;
    };
    const double error = worst_error(scene, grid.frame, expected);
    EXPECT_LT(error, 0.03 * test::world().max(largest_change)) << samples;
  }
}

TEST(SkySignal, OnTheCubeSmearingScalesEachMultipoleByItsWindow) {
  Scene scene = small_mission({GridKind::cube, 6}, true);
  scene.scan.rings = 100;
  scene.scan.step_arcmin = 216;
  scene.scan.samples_per_ring = 200;
  scene.scan.alpha_deg = 90;
  scene.detectors.resize(1);
  scene.detectors[0].beam = {0, 0, 60, 10, 1};
  scene.convolve = true;
  for (const bool polarised : {false, true}) {
    const std::vector<double> zeros(45, 0);
    std::vector<double> band = zeros;
    std::fill(band.begin() + 37, band.end(), 1);
    scene.draw_sky(polarised ? AngularSpectrum{zeros, band, band, zeros}
                             : AngularSpectrum{band, zeros, zeros, zeros});
    const auto total_power = [&](bool smear) {
      scene.scan.smears = smear;
      const std::vector<float> signal = Seen(scene).signal;
      return test::world().sum(std::inner_product(signal.begin(), signal.end(), signal.begin(), 0.0));
    };
    const double loss = std::pow(41 * 2 * kPi / 200, 2) / 24;
    EXPECT_NEAR(1 - total_power(true) / total_power(false), loss, 0.15 * loss) << polarised;
  }
}

TEST(SkySignal, TheDipoleHasTheSunsAndTheOrbitsAmplitudeAndDirection) {
  Scene scene = small_mission({GridKind::healpix, 4, Frame::equatorial}, false);
  EXPECT_EQ(worst_error(scene, Frame::ecliptic, [](const Sample&) { return 0; }), 0);
  scene.dipole = true;
  const auto expected = [&](const Sample& sample) {
    const double sun_longitude = sample.ring * 50 * kDegree + kPi;
    // The solar apex in ecliptic coordinates is healpy's rotation of the Galactic one.
    const Vec3 dipole = 3362.7e-6 * unit_vector((90 + 11.152) * kDegree, 171.668 * kDegree) +
                        270.8e-6 * unit_vector(kPi / 2, sun_longitude - kPi / 2);
    const double first_order = dot(dipole, sample.pose.direction);
    return first_order + (first_order * first_order - dot(dipole, dipole) / 2) / kCmbKelvin;
  };
  EXPECT_LT(worst_error(scene, Frame::ecliptic, expected), 1e-6);
}

}  // namespace
}  // namespace ringscan
