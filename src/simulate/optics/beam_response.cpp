#include "simulate/optics/beam_response.hpp"

#include <algorithm>

#include "base/units.hpp"

namespace ringscan {
namespace {

using Complex = std::complex<double>;

// No accuracy needs a harmonic that passes less than this.
constexpr double kLeastResponse = 1e-10;

// Sets `values` to exp(-|x|) I_j(x) from j = 0 on, as far as they matter. The ratios of these Bessel
// functions are stable from above.
void find_bessels(double x, std::vector<double>& values) {
  values.resize(x == 0 ? 1 : 10 + static_cast<std::size_t>(7 * std::sqrt(std::abs(x))));
  double ratio = 0, sum = 0;
  for (std::size_t j = values.size() - 1; j > 0; --j) {
    values[j] = ratio = x / (2 * static_cast<double>(j) + x * ratio);
    sum = std::abs(ratio) * (1 + sum);
  }
  values[0] = 1 / (1 + 2 * sum);
  for (std::size_t j = 1; j < values.size(); ++j) values[j] *= values[j - 1];
}

// A file of T alone has the same shape in polarisation.
Complex response_of_file(const BeamModel& beam, bool polarised, int l, int k) {
  const BeamHarmonics& file = *beam.file;
  if (!polarised || !file.polarised) return (polarised ? beam.efficiency : 1) * file.at(0, l, k);
  const int own = beam.mirrored ? -k : k;
  const Complex value = file.polarisation(l, own + 2) * std::polar(1.0, 2 * beam.polariser);
  return beam.mirrored ? power_of_i(2 * k) * std::conj(value) : value;
}

// Calls `take(l, k, b_lk)`. Across an elliptical Gaussian the sky counts as flat, so that the beam scales a
// wave of the azimuth phi by exp(-a - x cos 2 phi), whose harmonics are Bessel functions.
template <class Take>
void for_harmonics(const BeamModel& beam, bool polarised, int lmax, Take take) {
  const double variance = std::pow(gaussian_sigma(beam.fwhm_arcmin), 2), e = beam.ellipticity;
  std::vector<double> bessels;
  for (int l = polarised ? 2 : 0; l <= lmax; ++l) {
    const double squared = l * (l + 1.0) - (polarised ? 4 : 0);
    const double blur = std::exp(-squared * beam.blur * beam.blur / 2);
    if (beam.file != nullptr) {
      for (int k = -beam.file->mmax - 2; k <= beam.file->mmax + 2; ++k)
        take(l, k, blur * response_of_file(beam, polarised, l, k));
      continue;
    }
    const double peak =
        (polarised ? beam.efficiency : 1) * blur * std::exp(-squared * variance * std::min(e, 1 / e) / 2);
    find_bessels(squared * variance * (e - 1 / e) / 4, bessels);
    const int most = std::min(static_cast<int>(bessels.size()) - 1, kMostBeamOrder / 2 + 1);
    for (int j = -most; j <= most; ++j) take(l, 2 * j, peak * bessels[std::abs(j)]);
  }
}

}  // namespace

void BeamResponse::add(const BeamModel& beam, double intensity, double polarisation) {
  for (const bool polarised : {false, true}) {
    const double weight = polarised ? polarisation : intensity;
    if (weight == 0) continue;
    for_harmonics(beam, polarised, lmax_, [&](int l, int k, Complex value) {
      const int spin = polarised ? k + 2 : k;
      if (std::norm(value) < kLeastResponse * kLeastResponse) return;
      if (std::abs(spin) > std::min(l, kMostBeamOrder) || (!polarised && spin < 0)) return;
      Window& window = (polarised ? polarisation_ : intensity_)[spin];
      window.resize(lmax_ + 1);
      window[l] += weight * value;
    });
  }
}

BeamResponse BeamResponse::split_above(int mmax) {
  BeamResponse above = *this;
  const auto stays = [mmax](const auto& entry) { return std::abs(entry.first) <= mmax; };
  const auto stays_polarised = [&](const auto& entry) { return stays(entry) || entry.first == 2; };
  std::erase_if(above.intensity_, stays);
  std::erase_if(intensity_, std::not_fn(stays));
  std::erase_if(above.polarisation_, stays_polarised);
  std::erase_if(polarisation_, std::not_fn(stays_polarised));
  return above;
}

std::vector<SpinTerm> BeamResponse::terms() const {
  std::map<std::pair<int, int>, SpinTerm> found;
  const auto add = [&](int spin, int turn, int component, const Window& window, auto weigh) {
    Window& sum = found.try_emplace({spin, turn}, SpinTerm{spin, turn}).first->second.windows[component];
    sum.resize(lmax_ + 1);
    for (int l = 0; l <= lmax_; ++l) sum[l] += weigh(window[l]);
  };
  // T's spins stand for their negatives too.
  for (const auto& [spin, window] : intensity_)
    add(spin, 0, 0, window, [spin = spin](Complex value) { return spin == 0 ? value.real() : 2.0 * value; });
  // Q + i U is made of -(E + i B). A term of negative spin is replaced by its conjugate.
  for (const auto& [spin, window] : polarisation_) {
    for (const int component : {1, 2}) {
      add(std::abs(spin), spin < 0 ? -1 : 1, component, window, [&, spin = spin](Complex value) {
        value *= -power_of_i(component - 1);
        return spin < 0 ? power_of_i(2 * spin) * std::conj(value) : value;
      });
    }
  }
  std::vector<SpinTerm> terms;
  terms.reserve(found.size());
  for (auto& [filter, term] : found) terms.push_back(std::move(term));
  return terms;
}

}  // namespace ringscan
