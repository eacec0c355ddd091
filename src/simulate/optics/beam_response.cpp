#include "simulate/optics/beam_response.hpp"

#include <algorithm>

#include "base/fft/fft.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

using Complex = std::complex<double>;

Complex power_of_i(int exponent) {
  constexpr std::array<Complex, 4> kPowers{{{1, 0}, {0, 1}, {-1, 0}, {0, -1}}};
  return kPowers[exponent & 3];
}

// How a beam scales a plane wave, as a function of the wave's azimuth. Order k of that function, times i^k,
// stands for b_lk. That is exact for a file; across an elliptical Gaussian the sky counts as flat.
class Azimuths {
 public:
  Azimuths(const BeamModel& beam, bool polarised)
      : beam_(beam),
        polarised_(polarised),
        values_(kCount),
        forward_(plan(FFTW_FORWARD)),
        backward_(plan(FFTW_BACKWARD)) {
    const double variance = std::pow(gaussian_sigma(beam.fwhm_arcmin), 2);
    for (int j = 0; j < kCount; ++j) {
      const double along = std::pow(std::cos(2 * kPi * j / kCount), 2);
      const double own = beam.file != nullptr ? 0 : along * beam.ellipticity + (1 - along) / beam.ellipticity;
      variances_.push_back(variance * own + beam.blur * beam.blur);
    }
  }

  void move_to(int l) {
    std::ranges::fill(values_, beam_.file != nullptr ? 0 : polarised_ ? beam_.efficiency : 1);
    if (beam_.file != nullptr) {
      for (int k = -beam_.file->mmax - 2; k <= beam_.file->mmax + 2; ++k)
        values_[k & (kCount - 1)] = power_of_i(-k) * of_file(l, k);
      fftw_execute(backward_.get());
    }
    const double squared = l * (l + 1.0) - (polarised_ ? 4 : 0);
    for (int j = 0; j < kCount / 2; ++j) {
      const double factor = std::exp(-squared * variances_[j] / 2);
      values_[j] *= factor / kCount;
      values_[j + kCount / 2] *= factor / kCount;
    }
    fftw_execute(forward_.get());
  }

  Complex order(int k) const { return power_of_i(k) * values_[k & (kCount - 1)]; }

 private:
  static constexpr int kCount = 256;

  FftPlan plan(int sign) {
    return FftPlan(
        fftw_plan_dft_1d(kCount, as_fftw(values_.data()), as_fftw(values_.data()), sign, FFTW_ESTIMATE));
  }

  // A file of T alone has the same shape in polarisation.
  Complex of_file(int l, int k) const {
    const BeamHarmonics& file = *beam_.file;
    if (!polarised_ || !file.polarised) return (polarised_ ? beam_.efficiency : 1) * file.at(0, l, k);
    const int own = beam_.mirrored ? -k : k;
    const Complex value = file.polarisation(l, own + 2) * std::polar(1.0, 2 * beam_.polariser);
    return beam_.mirrored ? power_of_i(2 * k) * std::conj(value) : value;
  }

  const BeamModel& beam_;
  bool polarised_;
  Array<Complex> values_;
  FftPlan forward_, backward_;
  std::vector<double> variances_;
};

}  // namespace

void BeamResponse::add(const BeamModel& beam, double intensity, Complex polarisation) {
  for (const bool polarised : {false, true}) {
    const Complex weight = polarised ? polarisation : intensity;
    if (weight == 0.0) continue;
    Azimuths azimuths(beam, polarised);
    const int own_spin = polarised ? 2 : 0;
    for (int l = own_spin; l <= lmax_; ++l) {
      azimuths.move_to(l);
      const int highest = std::min(l, kMostBeamOrder);
      for (int spin = polarised ? -highest : 0; spin <= highest; ++spin) {
        const Complex value = azimuths.order(spin - own_spin);
        if (std::norm(value) < 1e-28) continue;
        Window& window = (polarised ? polarisation_ : intensity_)[spin];
        window.resize(lmax_ + 1);
        window[l] += weight * value;
      }
    }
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

std::vector<SpinTerm> BeamResponse::terms(bool merged) const {
  std::map<std::pair<int, int>, SpinTerm> found;
  const auto add = [&](int spin, int turn, int component, const Window& window, auto weigh) {
    Window& sum = found.try_emplace({spin, turn}, SpinTerm{spin, turn}).first->second.windows[component];
    sum.resize(lmax_ + 1);
    for (int l = 0; l <= lmax_; ++l) sum[l] += weigh(window[l]);
  };
  // T's spins stand for their negatives too.
  for (const auto& [spin, window] : intensity_)
    add(spin, 0, 0, window, [copies = spin == 0 ? 1.0 : 2.0](Complex value) { return copies * value; });
  // Q + i U is made of -(E + i B). A term of negative spin is replaced by its conjugate.
  for (const auto& [spin, window] : polarisation_) {
    for (const int component : {1, 2}) {
      add(std::abs(spin),
          merged     ? 0
          : spin < 0 ? -1
                     : 1,
          component, window, [&, spin = spin](Complex value) {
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
