#include "sphere/harmonics/harmonics.hpp"

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/random.hpp"
#include "base/units.hpp"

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

std::vector<double> cross_spectrum(const Harmonics& first, const Harmonics& second, int one, int other) {
  std::vector<double> spectrum(first.lmax + 1, 0.0);
  for (int m = 0; m <= first.lmax; ++m) {
    const std::complex<float>* left = &first.at(one, m, m);
    const std::complex<float>* right = &second.at(other, m, m);
    for (int k = 0; k <= first.lmax - m; ++k) {
      const std::complex<double> a = left[k], b = right[k];
      spectrum[m + k] += (m == 0 ? 1 : 2) * (a.real() * b.real() + a.imag() * b.imag());
    }
  }
  for (int l = 0; l <= first.lmax; ++l) spectrum[l] /= 2 * l + 1;
  return spectrum;
}

Harmonics HarmonicsSource::collect(int last_l) const {
  Harmonics all(last_l, components);
  for (int c = 0; c < components; ++c) fill(c, {0, last_l + 1}, last_l, &all.at(c, 0, 0));
  return all;
}

Slab even_orders(int lmax, int part, int parts) {
  const auto start = [&](int index) {
    int64_t m = 0;
    while (Harmonics::count_before(lmax, m) * parts < Harmonics::count(lmax) * index) ++m;
    return m;
  };
  return {start(part), start(part + 1)};
}

void check_spectrum(const AngularSpectrum& spectrum, bool polarised, const std::string& source) {
  if (polarised && spectrum.ee.empty()) {
    throw InputError(
        "map.stokes = IQU or sky.polarised needs EE, BB and TE, but the spectrum '{}' has only TT", source);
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

HarmonicsSource drawn_source(const AngularSpectrum& spectrum, int lmax, bool polarised, std::uint64_t seed,
                             std::uint32_t realisation) {
  const auto fill = [spectrum, seed, realisation](int component, Slab m, int last_l,
                                                  std::complex<float>* out) {
    const int64_t skipped = Harmonics::count_before(last_l, m.begin);
    std::fill_n(out, Harmonics::count_before(last_l, m.end) - skipped, 0);
    // Deviates come by multipoles and are stored by orders, so a block of multipoles fills whole cache lines.
    constexpr int kBlock = 16;
    const int end = std::min(last_l, spectrum.lmax()) + 1;
    const int64_t pitch = 2 * m.size() + kBlock;
    std::vector<float> deviates(kBlock * pitch);
    const auto add = [&](std::uint32_t stream, auto amplitude_at) {
      for (int first = std::max<int>(m.begin, component == 0 ? 0 : 2); first < end; first += kBlock) {
        const int count = std::min(kBlock, end - first);
        std::array<float, kBlock> amplitudes{};
        for (int k = 0, l = first; k < count; ++k, ++l) {
          amplitudes[k] = static_cast<float>(amplitude_at(l));
          const std::span row(&deviates[k * pitch], 2 * (std::min<int64_t>(m.end, l + 1) - m.begin));
          fill_normal({seed, Draw::sky, realisation, stream, static_cast<std::uint32_t>(l)}, 2 * m.begin,
                      row);
          if (m.begin > 0 || row.empty()) continue;
          row[0] *= std::numbers::sqrt2_v<float>;  // a_l0 is real, so it carries the variance of both parts.
          row[1] = 0;
        }
        for (int64_t order = m.begin; order < std::min<int64_t>(m.end, first + count); ++order) {
          const int64_t place = Harmonics::count_before(last_l, order) - skipped + first - order;
          const float* column = &deviates[2 * (order - m.begin)];
          for (int64_t k = std::max<int64_t>(0, order - first); k < count; ++k)
            out[place + k] += amplitudes[k] * std::complex(column[k * pitch], column[k * pitch + 1]);
        }
      }
    };
    const auto of_t = [&](int l) { return std::sqrt(spectrum.tt[l] / 2); };
    if (component == 0) return add(0, of_t);
    if (component == 2) return add(2, [&](int l) { return std::sqrt(spectrum.bb[l] / 2); });
    const auto shared = [&](int l) { return of_t(l) > 0 ? spectrum.te[l] / 2 / of_t(l) : 0; };
    add(0, shared);
    add(1, [&](int l) { return std::sqrt(std::max(0.0, spectrum.ee[l] / 2 - shared(l) * shared(l))); });
  };
  return {lmax, polarised ? 3 : 1, fill};
}

std::vector<double> beam_window(double fwhm_arcmin, int lmax, int component) {
  const double variance = std::pow(gaussian_sigma(fwhm_arcmin), 2);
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

HarmonicsSource through_beam(const HarmonicsSource& source, double fwhm_arcmin) {
  if (fwhm_arcmin == 0) return source;
  const auto fill = [=](int component, Slab orders, int last_l, std::complex<float>* out) {
    source.fill(component, orders, last_l, out);
    const std::vector<double> window = beam_window(fwhm_arcmin, last_l, component);
    for (int64_t m = orders.begin; m < orders.end; ++m) {
      for (int64_t l = m; l <= last_l; ++l) *out++ *= static_cast<float>(window[l]);
    }
  };
  return {source.lmax, source.components, fill};
}

}  // namespace ringscan
