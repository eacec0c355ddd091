#include "harmonics/power_spectrum.hpp"

#include <algorithm>
#include <array>

#include "core/timer.hpp"
#include "harmonics/transform.hpp"

namespace ringscan {

int spectrum_lmax(const Grid& grid) {
  // Two thirds of the pixels' Nyquist multipole: the plain quadrature holds up to there.
  return std::max(2,
                  static_cast<int>(grid.kind == GridKind::healpix ? 2 * grid.side() : 3 * grid.side() / 2));
}

std::vector<double> power_spectrum(const Comm& comm, const SkyMap& map) {
  const StageTimer timer("spectra");
  const int lmax = spectrum_lmax(map.grid);
  constexpr std::array<std::array<int, 2>, 4> kPairs{{{0, 0}, {1, 1}, {2, 2}, {0, 1}}};
  const int kinds = map.components == 1 ? 1 : 4;
  std::vector<double> spectra(kinds * (lmax + 1), 0.0);

  double sum = 0;
  int64_t observed = 0;
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    if (std::isnan(map.at(p))) continue;
    sum += map.at(p);
    ++observed;
  }
  observed = comm.sum(observed);
  if (observed == 0) return spectra;
  const double mean = comm.sum(sum) / observed;

  const SphereTransform transform(comm, map.grid, map.pixels, lmax);
  Array<float> filled(map.values.size());
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    for (int c = 0; c < map.components; ++c) {
      const double value = map.at(p, c) - (c == 0 ? mean : 0);
      filled[p * map.components + c] = std::isnan(value) ? 0 : static_cast<float>(value);
    }
  }
  const Harmonics harmonics = transform.analyse(filled, map.components);

  const double sky_fraction = static_cast<double>(observed) / map.grid.pixel_count();
  for (int kind = 0; kind < kinds; ++kind) {
    double* spectrum = &spectra[kind * (lmax + 1)];
    for (int m = 0; m <= lmax; ++m) {
      for (int l = m; l <= lmax; ++l) {
        const std::complex<double> a = harmonics.at(kPairs[kind][0], l, m);
        const std::complex<double> b = harmonics.at(kPairs[kind][1], l, m);
        spectrum[l] += (m == 0 ? 1 : 2) * (a.real() * b.real() + a.imag() * b.imag());
      }
    }
    for (int l = 0; l <= lmax; ++l) spectrum[l] /= (2 * l + 1) * sky_fraction;
  }
  return spectra;
}

double power_spectrum_memory_bytes(const Grid& grid, int components, int ranks) {
  return SphereTransform::memory_bytes(grid, spectrum_lmax(grid), components, ranks);
}

}  // namespace ringscan
