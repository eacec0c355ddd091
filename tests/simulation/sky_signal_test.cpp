#include "simulation/signals/sky_signal.hpp"

#include <gtest/gtest.h>
#include <healpix_map.h>
#include <healpix_map_fitsio.h>

#include <fstream>
#include <functional>
#include <numeric>

#include "harmonics/transform.hpp"
#include "input/maps/sky_files.hpp"
#include "scan/ring.hpp"
#include "simulation/pointing.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

Settings small_mission(Grid grid, bool polarised) {
  Settings settings;
  settings.scan.rings = 7;
  settings.scan.step_arcmin = 3000;
  settings.scan.law = SpinLaw::precession;
  settings.scan.samples_per_ring = 60;
  settings.map.grid = grid;
  settings.map.polarised = polarised;
  settings.detectors.resize(3);
  settings.detectors[0].beam = {2.8, 45, 600, 10, 1};
  settings.detectors[1].beam = {4, 200, 1500, 55, 0.9};
  settings.detectors[2].beam = {1, 90, 600, 100, 0.8};
  return settings;
}

struct Observation {
  Slab rings;
  Samples pointing;
  Array<float> signal;

  explicit Observation(const Settings& settings, const Comm& comm = test::world())
      : rings(comm.slab_of(settings.scan.rings)),
        pointing(point_rings(settings, rings)),
        signal(observe_sky(comm, settings, rings, pointing)) {}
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
double worst_error(const Settings& settings, Frame frame,
                   const std::function<double(const Sample&)>& expected) {
  const Observation seen(settings);
  double worst = 0;
  const float* signal = seen.signal.data();
  for (int64_t ring = seen.rings.begin; ring < seen.rings.end; ++ring) {
    for (const Detector& detector : settings.detectors) {
      for (int l = 0; l < settings.scan.samples_per_ring; ++l, ++signal) {
        const double phase = 2 * kPi * l / settings.scan.samples_per_ring;
        const double value = expected(
            {ring, detector.beam, phase, point_plain(settings.scan, detector.beam, ring, phase, frame)});
        worst =
            std::isnan(value) != std::isnan(*signal) ? INFINITY : std::fmax(worst, std::abs(*signal - value));
      }
    }
  }
  return test::world().max(worst);
}

// Writes a sky file in kelvin, and points the settings at it.
void use_sky_file(Settings& settings, const test::ScratchFolder& folder, Grid grid,
                  const std::function<std::array<double, 3>(Vec3)>& sky) {
  settings.sky.map = folder / "sky.fits";
  settings.sky.unit = "K_CMB";
  settings.sky.frame = grid.frame;
  test::world().on_root([&] {
    std::array<Healpix_Map<float>, 3> maps;
    for (auto& map : maps) map.SetNside(grid.level, NEST);
    for (int p = 0; p < grid.pixel_count(); ++p) {
      const std::array stokes = sky(grid.centre(p));
      for (int c = 0; c < 3; ++c) maps[c][p] = static_cast<float>(stokes[c]);
    }
    write_Healpix_map_to_fits(settings.sky.map, maps[0], maps[1], maps[2], PLANCK_FLOAT32);
  });
}

TEST(SkyPointing, BothGridsAndTheWeightsMatchThePlainTwin) {
  for (const int crossing_level : {4, 9}) {
    Settings settings = small_mission({GridKind::cube, 6, Frame::galactic}, true);
    settings.destripe.crossing_level = crossing_level;
    const Samples samples = point_rings(settings, {2, 5});
    ASSERT_EQ(samples.pixel.size(), 3U * 3 * 60);
    for (int i = 0; i < std::ssize(samples.pixel); ++i) {
      const Beam& beam = settings.detectors[i / 60 % 3].beam;
      const BeamPose pose =
          point_plain(settings.scan, beam, 2 + i / 180, 2 * kPi * (i % 60) / 60, Frame::galactic);
      ASSERT_EQ(samples.pixel[i], samples.grid.pixel(pose.direction));
      ASSERT_EQ(samples.crossing_pixel[i], settings.crossing_grid().pixel(pose.direction));
      ASSERT_NEAR(samples.u[i], beam.polarisation_efficiency * std::sin(2 * pose.polarisation_angle), 1e-6);
    }
  }
}

TEST(SkySignal, EachSampleReadsItsPixelOfTheDrawnSkyThroughItsOwnBeam) {
  const Comm alone(MPI_COMM_SELF);
  for (const Grid grid : {Grid{GridKind::healpix, 8, Frame::galactic}, Grid{GridKind::cube, 5}}) {
    Settings settings = small_mission(grid, true);
    settings.smear = false;
    settings.sky.seed = 9;
    const int lmax = finest_multipole(grid);
    const SphereTransform transform(alone, grid, {0, grid.pixel_count()}, lmax);
    for (const bool convolve : {false, true}) {
      settings.convolve = convolve;
      std::map<double, Array<float>> maps;
      for (const double fwhm : {600.0, 1500.0}) {
        Harmonics sky = draw_harmonics(read_spectrum("lcdm", ""), lmax, true, 9);
        for (int c = 0; c < 3; ++c) sky.filter(c, beam_window(convolve ? fwhm : 0, lmax, c));
        maps[fwhm] = transform.synthesise(sky);
      }
      const auto expected = [&](const Sample& sample) {
        const float* stokes = &maps[sample.beam.fwhm_arcmin][3 * grid.pixel(sample.pose.direction)];
        return sample.sees({stokes[0], stokes[1], stokes[2]});
      };
      EXPECT_LT(worst_error(settings, grid.frame, expected), 1e-10);  // Q and U are about 2e-7.
    }
  }
}

TEST(SkySignal, RanksAndBatchesChangeNothing) {
  Settings settings = small_mission({GridKind::cube, 5}, false);
  settings.convolve = true;
  settings.sky.dipole = true;
  settings.scan.samples_per_ring = 60000;  // Two rings fill a batch.
  for (const int rings : {2, 7}) {
    settings.scan.rings = rings;
    const Observation part(settings);
    const Observation whole(settings, Comm(MPI_COMM_SELF));
    const Samples last_ring = point_rings(settings, {rings - 1, rings});
    const Array<float> last = observe_sky(Comm(MPI_COMM_SELF), settings, {rings - 1, rings}, last_ring);
    EXPECT_TRUE(std::equal(last.rbegin(), last.rend(), whole.signal.rbegin()));
    double worst = 0;
    for (std::size_t i = 0; i < part.signal.size(); ++i) {
      worst = std::max<double>(worst, std::abs(part.signal[i] - whole.signal[part.rings.begin * 180000 + i]));
    }
    EXPECT_LT(worst, 1e-9);
  }
}

TEST(SkySignal, AFileIsReadInItsOwnFrameWithItsHolesAndUnits) {
  const test::ScratchFolder folder(test::world());
  const Grid file_grid{GridKind::healpix, 16, Frame::galactic};
  const auto sky = [](Vec3 n) { return std::array{n.x > 0.8 ? NAN : n.y, n.z + 2, n.x * n.y - 1}; };
  Settings settings = small_mission({GridKind::cube, 3, Frame::equatorial}, true);
  use_sky_file(settings, folder, file_grid, sky);
  settings.output.units = TemperatureScale::rayleigh_jeans;
  settings.radiometer.frequency_ghz = 100;
  const auto expected = [&](const Sample& sample) {
    return 0.7774 * sample.sees(sky(file_grid.centre(file_grid.pixel(sample.pose.direction))));
  };
  EXPECT_LT(worst_error(settings, Frame::galactic, expected), 4e-4);
}

TEST(SkySignal, BeamAndSmearingFollowTheirWindows) {
  const test::ScratchFolder folder(test::world());
  Settings settings = small_mission({GridKind::healpix, 4}, false);
  // A great circle, tilted by the precession's 10 degrees so that it follows no pixel edge.
  settings.scan.rings = 2;
  settings.scan.step_arcmin = 0;
  settings.scan.alpha_deg = 90;
  settings.scan.samples_per_ring = 12;
  for (Detector& detector : settings.detectors) detector.beam.theta_deg = 0;
  // A pure l = 4 sky that runs as cos(4 psi) along the ring.
  use_sky_file(settings, folder, {GridKind::healpix, 128}, [](Vec3 n) {
    return std::array{std::pow(std::complex(dot(n, unit_vector(10 * kDegree, kPi)), n.y), 4).real(), 0.0,
                      0.0};
  });
  settings.convolve = true;
  for (const bool smear : {false, true}) {
    settings.smear = smear;
    const auto expected = [&](const Sample& sample) {
      const double sigma = sample.beam.fwhm_arcmin * kArcminute / 2.354820045;
      const double half_arc = 4 * kPi / 12;
      return std::cos(4 * sample.phase) * std::exp(-10 * sigma * sigma) *
             (smear ? std::sin(half_arc) / half_arc : 1);
    };
    // The slope is 4 and a pixel's radius 0.008; sub-samples average that down. Smearing takes off 0.17.
    EXPECT_LT(worst_error(settings, Frame::ecliptic, expected), smear ? 0.008 : 0.032);
  }
}

// The sky is a polynomial in the direction n: I of it alone, and the polarisation the tensor a a^T, which a
// detector along p, with n x p = r, sees as (a . p)^2 - (a . r)^2.
TEST(SkySignal, SmearingIsTheMeanAlongTheArcThroughThePixelsCentre) {
  const test::ScratchFolder folder(test::world());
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
  Settings settings = small_mission({GridKind::cube, 3}, true);
  use_sky_file(settings, folder, grid, [&](Vec3 n) {
    const double i = sees(n, {}, 0);
    return std::array{i, sees(n, at_angle(n, 0), 1) - i, sees(n, at_angle(n, kPi / 4), 1) - i};
  });
  settings.convolve = true;
  settings.scan.alpha_deg = 50;
  settings.detectors[1].beam.theta_deg = 20;
  for (Detector& detector : settings.detectors) detector.beam.fwhm_arcmin = 0.01;
  for (const int samples : {22, 150, 1000}) {  // Arcs of about 7, 1 and 0.15 pixels.
    settings.scan.samples_per_ring = samples;
    double largest_change = 0;
    const auto expected = [&](const Sample& sample) {
      const Vec3 axis = frame_rotation(Frame::ecliptic, grid.frame)(settings.scan.spin_axis(sample.ring));
      const Vec3 motion = cross(axis, sample.pose.direction);
      const double heading = std::atan2(dot(motion, at_angle(sample.pose.direction, kPi / 2)),
                                        dot(motion, at_angle(sample.pose.direction, 0)));
      const Vec3 centre = grid.centre(grid.pixel(sample.pose.direction));
      const Vec3 ahead = at_angle(centre, heading);
      const double turn = sample.pose.polarisation_angle - heading;
      const auto sees_at = [&](double distance) {
        const Vec3 n = std::cos(distance) * centre + std::sin(distance) * ahead;
        const Vec3 onward = std::cos(distance) * ahead - std::sin(distance) * centre;
        return sees(n, std::cos(turn) * onward + std::sin(turn) * cross(n, onward),
                    sample.beam.polarisation_efficiency);
      };
      double mean = 0;
      for (int k = 0; k < 20; ++k) mean += sees_at((k - 9.5) / 20 * norm(motion) * 2 * kPi / samples) / 20;
      largest_change = std::max(largest_change, std::abs(mean - sees_at(0)));
      return mean;
    };
    const double error = worst_error(settings, grid.frame, expected);
    EXPECT_LT(error, 0.03 * test::world().max(largest_change)) << samples;
  }
}

TEST(SkySignal, OnTheCubeSmearingScalesEachMultipoleByItsWindow) {
  Settings settings = small_mission({GridKind::cube, 6}, true);
  settings.scan.rings = 100;
  settings.scan.step_arcmin = 216;
  settings.scan.samples_per_ring = 200;
  settings.scan.alpha_deg = 90;
  settings.detectors.resize(1);
  settings.detectors[0].beam = {0, 0, 60, 10, 1};
  settings.convolve = true;
  const test::ScratchFolder folder(test::world());
  settings.sky.spectrum = folder / "band.dat";
  settings.sky.unit = "Cl K^2";
  for (const char* power : {"1 0 0 0", "0 1 1 0"}) {
    test::world().on_root([&] {
      std::ofstream file(settings.sky.spectrum);
      file << "# L TT EE BB TE\n";
      for (int l = 2; l <= 44; ++l) file << l << ' ' << (l > 36 ? power : "0 0 0 0") << '\n';
    });
    const auto total_power = [&](bool smear) {
      settings.smear = smear;
      const Array<float> signal = Observation(settings).signal;
      return test::world().sum(std::inner_product(signal.begin(), signal.end(), signal.begin(), 0.0));
    };
    const double loss = std::pow(41 * 2 * kPi / 200, 2) / 24;
    EXPECT_NEAR(1 - total_power(true) / total_power(false), loss, 0.15 * loss) << power;
  }
}

TEST(SkySignal, TheDipoleHasTheSunsAndTheOrbitsAmplitudeAndDirection) {
  Settings settings = small_mission({GridKind::healpix, 4, Frame::equatorial}, false);
  settings.sky.spectrum = "none";
  EXPECT_EQ(worst_error(settings, Frame::ecliptic, [](const Sample&) { return 0; }), 0);
  settings.sky.dipole = true;
  const auto expected = [&](const Sample& sample) {
    const double sun_longitude = sample.ring * 50 * kDegree + kPi;
    // The solar apex in ecliptic coordinates is healpy's rotation of the Galactic one.
    const Vec3 dipole = 3362.7e-6 * unit_vector((90 + 11.152) * kDegree, 171.668 * kDegree) +
                        270.8e-6 * unit_vector(kPi / 2, sun_longitude - kPi / 2);
    const double first_order = dot(dipole, sample.pose.direction);
    return first_order + (first_order * first_order - dot(dipole, dipole) / 2) / kCmbKelvin;
  };
  EXPECT_LT(worst_error(settings, Frame::ecliptic, expected), 1e-6);
}

TEST(SkySignal, BadInputStopsEveryRank) {
  const test::ScratchFolder folder(test::world());
  Settings settings = small_mission({GridKind::healpix, 4}, true);
  settings.sky.spectrum = folder / "tt.dat";
  test::world().on_root([&] {
    std::ofstream file(settings.sky.spectrum);
    file << "# L TT\n";
    for (int l = 2; l < 100; ++l) file << l << " 1000\n";
  });
  const auto message = [&]() -> std::string {
    try {
      const Observation seen(settings);
    } catch (const CollectiveError& error) {
      return error.status() == ExitStatus::bad_input ? error.what() : "";
    }
    return "";
  };
  EXPECT_NE(message().find("only TT"), std::string::npos);
  settings.sky.map = folder / "absent.fits";
  EXPECT_NE(message().find("absent.fits"), std::string::npos);
}

}  // namespace
}  // namespace ringscan
