#include "model/noise/ring_harmonics.hpp"

namespace ringscan {
namespace {

std::function<double(int64_t)> harmonic_power(const NoiseSpectrum& spectrum, const NoiseSampling& sampling) {
  return [=](int64_t k) { return fast_power(spectrum, sampling, k * sampling.spin_hz()); };
}

// `take_alternate` and `join_seams` keep to the basic instruction set, as parting the pairs of a wider vector
// can be slow.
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
