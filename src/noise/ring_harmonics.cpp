#include "noise/ring_harmonics.hpp"

#include <algorithm>
#include <vector>

#include "core/units.hpp"

namespace ringscan {
namespace {

double fast_power(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, double frequency_hz) {
  return spectrum.correlated_power(frequency_hz) * (1 - sampling.slow_share(frequency_hz));
}

std::function<double(int64_t)> harmonic_power(const NoiseSpectrum& spectrum, const NoiseSampling& sampling) {
  return [=](int64_t k) { return fast_power(spectrum, sampling, k * sampling.spin_hz()); };
}

// The autocovariance of raw samples of the fast part, were it periodic over `spins` spins.
Array<double> fast_autocovariance(const NoiseSpectrum& spectrum, const NoiseSampling& sampling,
                                  int64_t spins) {
  const int64_t length = spins * sampling.samples_per_ring;
  Array<std::complex<double>> power(length / 2 + 1);
  Array<double> covariance(length);
  const FftPlan plan(fftw_plan_dft_c2r_1d(static_cast<int>(length), as_fftw(power.data()), covariance.data(),
                                          FFTW_ESTIMATE));
  for (int64_t k = 0; k < std::ssize(power); ++k) {
    power[k] = fast_power(spectrum, sampling, k * sampling.spin_hz() / spins) / length;
  }
  fftw_execute(plan.get());
  return covariance;
}

// The amplitudes, at one phase of a ring, of its own harmonics and of the seams before and after it.
struct Fade {
  double own = 1;
  double before = 0;
  double after = 0;
};

// A seam reaches to the middle of each ring, so that no phase of it is used twice.
Fade fade_at(int64_t phase, const NoiseSampling& sampling) {
  const double seam = std::cos(kPi * (phase + 0.5) / sampling.samples_per_ring) / std::sqrt(sampling.spins);
  return {std::sqrt(1 - seam * seam), std::max(seam, 0.0), std::max(-seam, 0.0)};
}

// These two keep to the basic instruction set, as parting the pairs of a wider vector can be slow.
void take_alternate(const float* __restrict pairs, float* __restrict out, int64_t count) {
  for (int64_t i = 0; i < count; ++i) out[i] = pairs[2 * i];
}

// Each draw interleaves a ring's own harmonics with those of the seam at its start.
void join_seams(const float* own, const float* next, const float* own_fade, const float* seam_fade,
                float* __restrict out, int64_t count) {
  for (int64_t i = 0; i < count / 2; ++i) out[i] = own_fade[i] * own[2 * i] + seam_fade[i] * own[2 * i + 1];
  for (int64_t i = count / 2; i < count; ++i)
    out[i] = own_fade[i] * own[2 * i] + seam_fade[i] * next[2 * i + 1];
}

}  // namespace

double ring_covariance_error(const NoiseSpectrum& spectrum, const NoiseSampling& sampling, bool seams) {
  if (spectrum.is_white() || sampling.series_rings == 1) return 0;
  const int64_t n = sampling.samples_per_ring;
  const int64_t spins = sampling.spins;
  const int64_t series_spins = spins * sampling.series_rings;
  // The fast part forgets within a few spins.
  const int64_t window = std::min<int64_t>(series_spins, 16);
  const Array<double> raw = fast_autocovariance(spectrum, sampling, window);
  const Array<double> periodic = fast_autocovariance(spectrum, sampling, 1);

  // Between phase l of one ring and phase l + lag of the ring `apart` later, 0 <= lag < n or -n < lag < 0.
  const auto exact = [&](int64_t apart, int64_t lag) {
    const int64_t turn = lag < 0 ? 1 : 0;
    double sum = 0;
    for (int64_t j = -window / 2; j < window - window / 2; ++j) {
      // How many pairs of spins lie j spins apart, the series being periodic.
      int64_t pairs = 0;
      for (const int64_t wrap : {-series_spins, int64_t{0}, series_spins}) {
        pairs += std::max<int64_t>(0, spins - std::abs(j + turn + wrap - apart * spins));
      }
      sum += pairs * raw[(j + window) % window * n + lag + turn * n];
    }
    return sum / spins;
  };

  std::vector<Fade> fades(n);
  for (int64_t phase = 0; phase < n && seams; ++phase) fades[phase] = fade_at(phase, sampling);
  // The fades are smooth, so a few phases stand for all that are this far apart.
  constexpr int64_t kSteps = 16;
  double worst = 0;
  for (int64_t lag = 1 - n; lag < n; ++lag) {
    const double harmonics = periodic[std::abs(lag)];
    const double within = exact(0, lag);
    const double between = exact(1, lag);
    for (int64_t step = 0; step <= kSteps; ++step) {
      const int64_t phase = std::max<int64_t>(0, -lag) + (n - 1 - std::abs(lag)) * step / kSteps;
      const Fade& a = fades[phase];
      const Fade& b = fades[phase + lag];
      const double shared_within = a.own * b.own + a.before * b.before + a.after * b.after;
      const double shared_between =
          a.after * b.before + (sampling.series_rings == 2 ? a.before * b.after : 0);
      worst = std::max({worst, std::abs(shared_within * harmonics - within),
                        std::abs(shared_between * harmonics - between)});
    }
  }
  return worst / periodic[0];
}

RingHarmonics::RingHarmonics(const NoiseSpectrum& spectrum, const NoiseSampling& sampling)
    : sampling_(sampling),
      mean_(sampling.samples_per_ring, harmonic_power(spectrum, sampling)),
      difference_(sampling.samples_per_ring, harmonic_power(spectrum, sampling)) {
  if (ring_covariance_error(spectrum, sampling, false) <= kRingCovarianceBound) return;
  for (int phase = 0; phase < sampling.samples_per_ring; ++phase) {
    const Fade fade = fade_at(phase, sampling);
    own_fade_.push_back(static_cast<float>(fade.own));
    seam_fade_.push_back(static_cast<float>(fade.before + fade.after));
  }
}

void RingHarmonics::fill(const RandomStream& stream, int64_t ring, const RingNoise& noise) {
  const int64_t count = sampling_.samples_per_ring;
  if (seam_fade_.empty()) {
    take_alternate(mean_.draw(stream.with(Draw::harmonics, ring / 2)) + ring % 2, noise.mean.data(), count);
  } else {
    const int64_t period = sampling_.series_rings;
    const float* own = mean_.draw(stream.with(Draw::harmonics, ring));
    const float* next =
        mean_.draw(stream.with(Draw::harmonics, ring / period * period + (ring + 1) % period));
    join_seams(own, next, own_fade_.data(), seam_fade_.data(), noise.mean.data(), count);
  }
  if (!noise.half_difference.empty()) {
    take_alternate(difference_.draw(stream.with(Draw::harmonics_difference, ring / 2)) + ring % 2,
                   noise.half_difference.data(), count);
  }
}

}  // namespace ringscan
