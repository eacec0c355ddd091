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
  std::vector<double> spectra = all_spectra(comm, map);
  if (map.components > 1) spectra.resize(spectra.size() / 6 * 4);
  return spectra;
}

std::vector<double> all_spectra(const Comm& comm, const SkyMap& map, const SkyMap* other) {
  const StageTimer timer("spectra");
  const int lmax = spectrum_lmax(map.grid);
  constexpr std::array<std::array<int, 2>, 6> kPairs{{{0, 0}, {1, 1}, {2, 2}, {0, 1}, {0, 2}, {1, 2}}};
  const int kinds = map.components == 1 ? 1 : 6;
  std::vector<double> spectra(kinds * (lmax + 1), 0.0);

  const auto is_observed = [&](int64_t p) {
    return !std::isnan(map.at(p)) && (other == nullptr || !std::isnan(other->at(p)));
  };
  int64_t observed = 0;
  for (int64_t p = 0; p < map.pixels.size(); ++p) observed += is_observed(p) ? 1 : 0;
  observed = comm.sum(observed);
  if (observed == 0) return spectra;

  const SphereTransform transform(comm, map.grid, map.pixels, lmax);
  const auto analyse = [&](const SkyMap& each) {
    double sum = 0;
    for (int64_t p = 0; p < map.pixels.size(); ++p) sum += is_observed(p) ? each.at(p) : 0;
    const double mean = comm.sum(sum) / observed;
    Array<float> filled(map.values.size());
    for (int64_t p = 0; p < map.pixels.size(); ++p) {
      for (int c = 0; c < map.components; ++c) {
        const double value = each.at(p, c) - (c == 0 ? mean : 0);
        filled[p * map.components + c] = !is_observed(p) || std::isnan(value) ? 0 : static_cast<float>(value);
      }
    }
    return transform.analyse(filled, map.components);
  };
  const Harmonics first = analyse(map), own_second = other != nullptr ? analyse(*other) : Harmonics(0, 1);
  const Harmonics& second = other != nullptr ? own_second : first;

  const double sky_fraction = static_cast<double>(observed) / map.grid.pixel_count();
  for (int kind = 0; kind < kinds; ++kind) {
    double* spectrum = &spectra[kind * (lmax + 1)];
    const auto product = [&](const Harmonics& one, const Harmonics& another, int l, int m) {
      const std::complex<double> a = one.at(kPairs[kind][0], l, m), b = another.at(kPairs[kind][1], l, m);
      return a.real() * b.real() + a.imag() * b.imag();
    };
    for (int m = 0; m <= lmax; ++m) {
      for (int l = m; l <= lmax; ++l)
        spectrum[l] += (m == 0 ? 0.5 : 1) * (product(first, second, l, m) + product(second, first, l, m));
    }
    for (int l = 0; l <= lmax; ++l) spectrum[l] /= (2 * l + 1) * sky_fraction;
  }
  return spectra;
}

double power_spectrum_memory_bytes(const Grid& grid, int components, int ranks) {
  return SphereTransform::memory_bytes(grid, spectrum_lmax(grid), components, ranks);
}

}  // namespace ringscan
