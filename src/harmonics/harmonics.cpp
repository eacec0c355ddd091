#include "harmonics/harmonics.hpp"

#include <algorithm>
#include <array>

#include "core/error.hpp"
#include "core/random.hpp"
#include "core/units.hpp"

namespace ringscan {

Harmonics Harmonics::cut_at(int new_lmax) const {
  Harmonics cut(new_lmax, components);
  const int shared = std::min(lmax, new_lmax);
  for (int c = 0; c < components; ++c) {
    for (int m = 0; m <= shared; ++m) std::copy_n(&at(c, m, m), shared - m + 1, &cut.at(c, m, m));
  }
  return cut;
}

void Harmonics::filter(int component, std::span<const double> window) {
  for (int m = 0; m <= lmax; ++m) {
    std::complex<float>* column = &at(component, m, m);
    for (int l = m; l <= lmax; ++l) column[l - m] *= static_cast<float>(window[l]);
  }
}

void check_spectrum(const AngularSpectrum& spectrum, bool polarised, const std::string& source) {
  if (polarised && spectrum.ee.empty()) {
    throw InputError("map.stokes = IQU needs EE, BB and TE, but the spectrum '{}' has only TT", source);
  }
  for (int l = 0; l <= spectrum.lmax(); ++l) {
    if (spectrum.tt[l] < 0 || (polarised && (spectrum.ee[l] < 0 || spectrum.bb[l] < 0))) {
      throw InputError("the spectrum '{}' has negative power at l = {}", source, l);
    }
    // The margin allows for a table's rounding.
    if (polarised && spectrum.te[l] * spectrum.te[l] > 1.01 * spectrum.tt[l] * spectrum.ee[l]) {
      throw InputError("the spectrum '{}' has TE^2 > TT x EE at l = {}, which no sky can have", source, l);
    }
  }
}

Harmonics draw_harmonics(const AngularSpectrum& spectrum, int lmax, bool polarised, std::uint64_t seed) {
  Harmonics sky(lmax, polarised ? 3 : 1);
  std::array<std::vector<float>, 3> deviates;
  for (int l = 0; l <= std::min(lmax, spectrum.lmax()); ++l) {
    const int drawn = l < 2 ? 1 : sky.components;
    for (int c = 0; c < drawn; ++c) {
      deviates[c].resize(2 * (l + 1));
      fill_normal({seed, Draw::sky, 0, static_cast<std::uint32_t>(c), static_cast<std::uint32_t>(l)}, 0,
                  deviates[c]);
      // a_l0 is real, so it carries the variance of both parts.
      deviates[c][0] *= std::numbers::sqrt2_v<float>;
      deviates[c][1] = 0;
    }
    const auto term = [&](double amplitude, int c, int m) {
      return static_cast<float>(amplitude) * std::complex(deviates[c][2 * m], deviates[c][2 * m + 1]);
    };

    const double t = std::sqrt(spectrum.tt[l] / 2);
    for (int m = 0; m <= l; ++m) sky.at(0, l, m) = term(t, 0, m);
    if (drawn == 1) continue;
    const double e_shared = t > 0 ? spectrum.te[l] / 2 / t : 0;
    const double e_own = std::sqrt(std::max(0.0, spectrum.ee[l] / 2 - e_shared * e_shared));
    const double b = std::sqrt(spectrum.bb[l] / 2);
    for (int m = 0; m <= l; ++m) {
      sky.at(1, l, m) = term(e_shared, 0, m) + term(e_own, 1, m);
      sky.at(2, l, m) = term(b, 2, m);
    }
  }
  return sky;
}

std::vector<double> beam_window(double fwhm_arcmin, int lmax, int component) {
  const double variance = std::pow(fwhm_arcmin * kArcminute, 2) / (8 * std::numbers::ln2);
  const int spin = component == 0 ? 0 : 2;
  std::vector<double> window(lmax + 1, 0.0);
  for (int l = spin; l <= lmax; ++l) window[l] = std::exp(-(l * (l + 1.0) - spin * spin) * variance / 2);
  return window;
}

int beam_lmax(double fwhm_arcmin, int most) {
  const std::vector<double> window = beam_window(fwhm_arcmin, most, 0);
  int lmax = 2;
  while (lmax < most && window[lmax] > 1e-7) ++lmax;
  return lmax;
}

void apply_beam(Harmonics& harmonics, double fwhm_arcmin) {
  if (fwhm_arcmin == 0) return;
  for (int c = 0; c < harmonics.components; ++c)
    harmonics.filter(c, beam_window(fwhm_arcmin, harmonics.lmax, c));
}

}  // namespace ringscan
