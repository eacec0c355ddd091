#include "noise/ring_harmonics.hpp"

#include <algorithm>

#include "core/dispatch.hpp"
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

double fade_angle(int64_t phase, int64_t samples_per_ring) {
  return kPi / 2 * (phase + 0.5) / samples_per_ring;
}

RINGSCAN_DISPATCHED void take_alternate(const float* __restrict pairs, float* __restrict out, int64_t count) {
  for (int64_t i = 0; i < count; ++i) out[i] = pairs[2 * i];
}

// Each draw interleaves a ring's own harmonics with those of the seam at its start.
RINGSCAN_DISPATCHED void join_seams(const float* own, const float* next, const float* fade_out,
                                    const float* fade_in, float body, float* __restrict out, int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    out[i] = body * own[2 * i] + fade_out[i] * own[2 * i + 1] + fade_in[i] * next[2 * i + 1];
  }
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

  const double seam_share = seams ? 1.0 / spins : 0;
  double worst = 0;
  for (int64_t lag = 1 - n; lag < n; ++lag) {
    const double harmonics = periodic[std::abs(lag)];
    const double within = harmonics * (1 - seam_share * (1 - std::cos(kPi / 2 * lag / n)));
    worst = std::max(worst, std::abs(within - exact(0, lag)));
    const double neighbours = exact(1, lag);
    // The fades' product is monotonic in the phase on either side of the middle.
    for (const int64_t phase : {std::max<int64_t>(0, -lag), (n - 1 - lag) / 2, std::min(n, n - lag) - 1}) {
      const double here = fade_angle(phase, n);
      const double there = fade_angle(phase + lag, n);
      const double shared =
          sampling.series_rings == 2 ? std::sin(here + there) : std::sin(here) * std::cos(there);
      worst = std::max(worst, std::abs(seam_share * shared * harmonics - neighbours));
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
    const double angle = fade_angle(phase, sampling.samples_per_ring);
    fade_out_.push_back(static_cast<float>(std::cos(angle) / std::sqrt(sampling.spins)));
    fade_in_.push_back(static_cast<float>(std::sin(angle) / std::sqrt(sampling.spins)));
  }
}

void RingHarmonics::fill(const RandomStream& stream, int64_t ring, const RingNoise& noise) {
  const int64_t count = sampling_.samples_per_ring;
  if (fade_in_.empty()) {
    take_alternate(mean_.draw(stream.with(Draw::harmonics, ring / 2)) + ring % 2, noise.mean.data(), count);
  } else {
    const int64_t period = sampling_.series_rings;
    const float* own = mean_.draw(stream.with(Draw::harmonics, ring));
    const float* next =
        mean_.draw(stream.with(Draw::harmonics, ring / period * period + (ring + 1) % period));
    join_seams(own, next, fade_out_.data(), fade_in_.data(),
               static_cast<float>(std::sqrt(1 - 1.0 / sampling_.spins)), noise.mean.data(), count);
  }
  if (!noise.half_difference.empty()) {
    take_alternate(difference_.draw(stream.with(Draw::harmonics_difference, ring / 2)) + ring % 2,
                   noise.half_difference.data(), count);
  }
}

}  // namespace ringscan
