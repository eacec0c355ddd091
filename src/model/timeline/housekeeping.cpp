#include "model/timeline/housekeeping.hpp"

#include <array>
#include <numeric>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kPhaseBlock = 256;

// Calls `work(first sample, count, harmonic from 0, its cosines, its sines)`.
template <class Work>
[[gnu::always_inline]] inline void for_each_harmonic(RotorPhases phases, std::size_t harmonics, Work work) {
  std::array<double, kPhaseBlock> cosine, sine;
  for (std::size_t first = 0; first < phases.cosine.size(); first += kPhaseBlock) {
    const std::size_t count = std::min(kPhaseBlock, phases.cosine.size() - first);
    const double *step_cosine = &phases.cosine[first], *step_sine = &phases.sine[first];
    cosine.fill(1);
    sine.fill(0);
    for (std::size_t n = 0; n < harmonics; ++n) {
      for (std::size_t i = 0; i < count; ++i) {
        const double before = cosine[i];
        cosine[i] = before * step_cosine[i] - sine[i] * step_sine[i];
        sine[i] = sine[i] * step_cosine[i] + before * step_sine[i];
      }
      work(first, count, n, cosine.data(), sine.data());
    }
  }
}

RINGSCAN_DISPATCHED void add_series(RotorPhases phases, std::span<const double> amplitudes, double* values) {
  for_each_harmonic(
      phases, amplitudes.size() / 2,
      [&](std::size_t first, std::size_t count, std::size_t n, const double* cosine, const double* sine) {
        const double a = amplitudes[2 * n], b = amplitudes[2 * n + 1];
        for (std::size_t i = 0; i < count; ++i) values[first + i] += a * cosine[i] + b * sine[i];
      });
}

[[gnu::always_inline]] inline double product_of(const double* a, const double* b, std::size_t count) {
  std::array<double, 16> lanes{};
  std::size_t i = 0;
  for (; i + lanes.size() <= count; i += lanes.size()) {
    for (std::size_t lane = 0; lane < lanes.size(); ++lane) lanes[lane] += a[i + lane] * b[i + lane];
  }
  return std::inner_product(a + i, a + count, b + i, std::accumulate(lanes.begin(), lanes.end(), 0.0));
}

RINGSCAN_DISPATCHED void project_series(RotorPhases phases, const double* values,
                                        std::span<double> amplitudes) {
  for_each_harmonic(
      phases, amplitudes.size() / 2,
      [&](std::size_t first, std::size_t count, std::size_t n, const double* cosine, const double* sine) {
        amplitudes[2 * n] += product_of(values + first, cosine, count);
        amplitudes[2 * n + 1] += product_of(values + first, sine, count);
      });
}

}  // namespace

void add_harmonics(RotorPhases phases, std::span<const double> amplitudes, std::span<double> values) {
  add_series(phases, amplitudes, values.data());
}

void project_harmonics(RotorPhases phases, std::span<const double> values, std::span<double> amplitudes) {
  project_series(phases, values.data(), amplitudes);
}

}  // namespace ringscan
