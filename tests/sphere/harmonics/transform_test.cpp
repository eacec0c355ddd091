#include "sphere/harmonics/transform.hpp"

#include <alm.h>
#include <alm_healpix_tools.h>
#include <gtest/gtest.h>
#include <healpix_map.h>

#include <numeric>

#include "base/units.hpp"
#include "sphere/harmonics/literal_harmonics.hpp"
#include "sphere/harmonics/power_spectrum.hpp"
#include "sphere/harmonics/smoothing.hpp"
#include "support/files.hpp"

namespace ringscan {
namespace {

const Grid kHealpix{GridKind::healpix, 32};
const Grid kCube{GridKind::cube, 7};

AngularSpectrum flat_spectrum(int lmax, double tt, double ee, double bb, double te) {
  const auto column = [&](double value) { return std::vector<double>(lmax + 1, value); };
  return {column(tt), column(ee), column(bb), column(te)};
}

Harmonics white_sky(int lmax) {
  return draw_harmonics(flat_spectrum(lmax, 4, 2, 1, -1.5), lmax, true, 5);
}

Array<float> synthesise(const Comm& comm, const Grid& grid, const Harmonics& harmonics) {
  return SphereTransform(comm, grid, comm.slab_of(grid.pixel_count()), harmonics.lmax).synthesise(harmonics);
}

SkyMap map_of(const Grid& grid, const Array<float>& values, const Comm& comm = test::world()) {
  return {grid, comm.slab_of(grid.pixel_count()), 3, Array<double>(values.begin(), values.end())};
}

// Over all ranks' values.
double rms(std::span<const float> values) {
  const double squares = std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
  return std::sqrt(test::world().sum(squares) / test::world().sum<int64_t>(std::ssize(values)));
}

// I, and Q + iU = -sum (E + iB) 2Y_lm.
std::array<double, 3> direct_sum(const Harmonics& sky, Vec3 direction) {
  const double theta = std::acos(direction.z);
  const double phi = std::atan2(direction.y, direction.x);
  std::complex<double> intensity, polarisation;
  for (int l = 0; l <= sky.lmax; ++l) {
    for (int m = -l; m <= l; ++m) {
      const auto a = [&](int c) { return coefficient_of(sky, c, l, m); };
      intensity += a(0) * spin_harmonic(0, l, m, theta, phi);
      if (l >= 2) polarisation -= (a(1) + std::complex(0.0, 1.0) * a(2)) * spin_harmonic(2, l, m, theta, phi);
    }
  }
  return {intensity.real(), polarisation.real(), polarisation.imag()};
}

// The spectra of the a_lm themselves, as `power_spectrum` orders them.
double true_power(const Harmonics& sky, int kind, int l) {
  double sum = 0;
  for (int m = 0; m <= l; ++m) {
    sum += (m == 0 ? 1 : 2) * (sky.at(kind % 3, l, m) * std::conj(sky.at(kind == 3 ? 1 : kind, l, m))).real();
  }
  return sum / (2 * l + 1);
}

TEST(Transform, SynthesisMatchesADirectSumOnBothGrids) {
  const Comm comm = test::world();
  const Harmonics sky = white_sky(12);
  for (const Grid grid : {Grid{GridKind::healpix, 1}, Grid{GridKind::healpix, 4}, Grid{GridKind::cube, 1},
                          Grid{GridKind::cube, 2}, Grid{GridKind::cube, 4}}) {
    const Array<float> map = synthesise(comm, grid, sky);
    const Slab slab = comm.slab_of(grid.pixel_count());
    double worst = 0;
    for (int64_t p = slab.begin; p < slab.end; ++p) {
      const std::array expected = direct_sum(sky, grid.centre(p));
      for (int c = 0; c < 3; ++c)
        worst = std::max(worst, std::abs(map[3 * (p - slab.begin) + c] - expected[c]));
    }
    // I has an rms of 7.
    EXPECT_LT(worst, grid.kind == GridKind::healpix ? 1e-5 : 2e-3) << name_of(grid.kind) << " " << grid.level;
  }
}

TEST(Transform, PolarisedSynthesisMatchesHealpix) {
  const Harmonics sky = white_sky(95);
  std::array<Alm<std::complex<float>>, 3> alm;
  std::array<Healpix_Map<float>, 3> expected;
  for (int c = 0; c < 3; ++c) {
    alm[c].Set(sky.lmax, sky.lmax);
    std::copy_n(&sky.at(c, 0, 0), Harmonics::count(sky.lmax), &alm[c](0, 0));
    expected[c].SetNside(kHealpix.level, RING);
  }
  alm2map_pol(alm[0], alm[1], alm[2], expected[0], expected[1], expected[2]);
  const Array<float> map = synthesise(test::world(), kHealpix, sky);
  const Slab slab = test::world().slab_of(kHealpix.pixel_count());
  for (int64_t i = 0; i < std::ssize(map); ++i) {
    ASSERT_NEAR(map[i], expected[i % 3][expected[0].nest2ring(slab.begin + i / 3)], 1e-4);
  }
}

TEST(Transform, RanksAndUnevenSlabsChangeNothing) {
  const Comm comm = test::world();
  const Comm alone(MPI_COMM_SELF);
  const Harmonics sky = white_sky(70);
  for (const Grid& grid : {kHealpix, kCube}) {
    const Array<float> whole = synthesise(alone, grid, sky);
    const std::vector<double> expected = power_spectrum(alone, map_of(grid, whole, alone));
    // Rank 1 of 3 holds nothing.
    const int64_t size = comm.rank() == comm.size() - 1 ? grid.pixel_count() - (comm.is_root() ? 0 : 77)
                         : comm.is_root()               ? 77
                                                        : 0;
    const Slab slab = comm.slabs_from_sizes(size)[comm.rank()];
    const Array<float> part = SphereTransform(comm, grid, slab, sky.lmax).synthesise(sky);
    const std::vector<double> spectra =
        power_spectrum(comm, {grid, slab, 3, Array<double>(part.begin(), part.end())});
    double worst = 0;
    for (std::size_t i = 0; i < part.size(); ++i)
      worst = std::max<double>(worst, std::abs(part[i] - whole[3 * slab.begin + i]));
    EXPECT_LT(worst, 1e-6 * rms(whole));
    for (std::size_t i = 0; i < spectra.size(); ++i) EXPECT_NEAR(spectra[i], expected[i], 1e-5);
  }
}

TEST(Draw, CoefficientsDependOnNeitherLmaxNorPolarisation) {
  const Harmonics large = white_sky(40);
  const Harmonics small = draw_harmonics(flat_spectrum(40, 4, 2, 1, -1.5), 9, false, 5);
  for (int l = 0; l <= small.lmax; ++l) {
    for (int m = 0; m <= l; ++m) ASSERT_EQ(small.at(0, l, m), large.at(0, l, m));
  }
  EXPECT_NE(draw_harmonics(flat_spectrum(9, 4, 2, 1, -1.5), 9, false, 6).at(0, 5, 3), small.at(0, 5, 3));
}

TEST(Draw, ImpossibleSpectraAreRefused) {
  EXPECT_THROW(check_spectrum({{1, 1, 1}, {}, {}, {}}, true, "file"), InputError);
  EXPECT_THROW(check_spectrum(flat_spectrum(3, -1, 1, 1, 0), false, "file"), InputError);
  EXPECT_THROW(check_spectrum(flat_spectrum(3, 1, 1, 1, 2), true, "file"), InputError);
  EXPECT_NO_THROW(check_spectrum(flat_spectrum(3, 1, 1, 1, 2), false, "file"));
}

TEST(PowerSpectrum, ADrawnSkyComesBackWithinCosmicVariance) {
  constexpr std::array kInput{4.0, 2.0, 1.0, -1.5};
  constexpr std::array kVariance{2 * 16.0, 2 * 4.0, 2 * 1.0, 4 * 2 + 2.25};  // Of one mode.
  for (const Grid& grid : {kHealpix, kCube}) {
    const int lmax = spectrum_lmax(grid);
    const Harmonics sky = white_sky(lmax);
    const std::vector<double> spectra =
        power_spectrum(test::world(), map_of(grid, synthesise(test::world(), grid, sky)));
    for (int kind = 0; kind < 4; ++kind) {
      double chi2 = 0, sum = 0, modes = 0;
      for (int l = 2; l <= lmax; ++l) {
        const double measured = spectra[kind * (lmax + 1) + l];
        EXPECT_NEAR(measured, true_power(sky, kind, l), 0.02 * std::sqrt(kVariance[kind]))
            << kind << " " << l;
        chi2 += std::pow(measured - kInput[kind], 2) * (2 * l + 1) / kVariance[kind];
        sum += (2 * l + 1) * measured;
        modes += 2 * l + 1;
      }
      EXPECT_NEAR(chi2 / (lmax - 1), 1, 4 * std::sqrt(2.0 / (lmax - 1))) << kind;
      EXPECT_NEAR(sum / modes, kInput[kind], 4 * std::sqrt(kVariance[kind] / modes)) << kind;
    }
  }
}

TEST(PowerSpectrum, APureESkyHasNoB) {
  for (const Grid& grid : {kHealpix, kCube}) {
    const int lmax = spectrum_lmax(grid);
    const Harmonics sky = draw_harmonics(flat_spectrum(lmax, 0, 1, 0, 0), lmax, true, 1);
    const std::vector<double> spectra =
        power_spectrum(test::world(), map_of(grid, synthesise(test::world(), grid, sky)));
    for (int l = 2; l <= lmax; ++l) EXPECT_LT(spectra[2 * (lmax + 1) + l], 1e-3 * spectra[lmax + 1 + l]) << l;
  }
}

TEST(PowerSpectrum, MakesUpForMissingSkyAndIgnoresTheMean) {
  const int lmax = spectrum_lmax(kHealpix);
  SkyMap map = map_of(kHealpix, synthesise(test::world(), kHealpix, white_sky(95)));
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    map.at(p) += 1e9;
    if (kHealpix.centre(map.pixels.begin + p).x < 0) map.at(p, 0) = map.at(p, 1) = map.at(p, 2) = NAN;
  }
  const std::vector<double> spectra = power_spectrum(test::world(), map);
  EXPECT_LT(spectra[0], 1e-9);
  // About 1900 modes scatter by 3%.
  EXPECT_NEAR(std::accumulate(&spectra[20], &spectra[lmax + 1], 0.0) / (lmax - 19), 4, 0.5);
}

TEST(Smoothing, AppliesTheBeamsWindow) {
  const Comm comm = test::world();
  const Harmonics sky = white_sky(60);
  const MapSmoother smoother(comm, kHealpix, 3, synthesise(comm, kHealpix, sky), finest_multipole(kHealpix));
  for (const double fwhm : {200.0, 600.0}) {
    const double sigma = fwhm * kArcminute / 2.354820045;
    Harmonics blurred = sky;
    for (int c = 0; c < 3; ++c) {
      for (int l = 0; l <= sky.lmax; ++l) {
        const auto window =
            static_cast<float>(std::exp(-(l * (l + 1) - (c == 0 ? 0 : 4)) * sigma * sigma / 2));
        for (int m = 0; m <= l; ++m) blurred.at(c, l, m) *= window;
      }
    }
    const Array<float> expected = synthesise(comm, kHealpix, blurred);
    Array<float> error = smoother.smoothed(fwhm);
    for (std::size_t i = 0; i < error.size(); ++i) error[i] -= expected[i];
    // HEALPix has no exact quadrature: healpy's smoothing errs by 2e-3 with the narrower beam.
    const double rms_error = rms(error);
    EXPECT_LT(rms_error, (fwhm == 200 ? 2e-3 : 1e-3) * rms(expected)) << fwhm;
  }
}

TEST(Smoothing, KeepsHolesAConstantAndWhatATinyBeamCannotBlur) {
  const Comm comm = test::world();
  const Grid grid{GridKind::healpix, 8};
  Array<float> rough(comm.slab_of(grid.pixel_count()).size());
  for (std::size_t i = 0; i < rough.size(); ++i) rough[i] = static_cast<float>(i * i % 7);
  Array<float> constant(rough.size(), 2.7F);
  constant[3] = NAN;
  const Array<float> sharp = MapSmoother(comm, grid, 1, rough, 1).smoothed(1);
  const Array<float> wide = MapSmoother(comm, grid, 1, constant, 900).smoothed(900);
  for (std::size_t i = 0; i < rough.size(); ++i) {
    ASSERT_NEAR(sharp[i], rough[i], 1e-4);
    ASSERT_TRUE(i == 3 ? std::isnan(wide[i]) : std::abs(wide[i] - 2.7) < 1e-6);
  }
}

}  // namespace
}  // namespace ringscan
