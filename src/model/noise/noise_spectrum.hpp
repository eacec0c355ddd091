#pragma once

#include <array>
#include <cmath>
#include <compare>
#include <string_view>

namespace ringscan {

/// The correlated noise's power as a multiple of the white noise's. The whole spectrum is one more:
/// (f^a + f_k^a) / (f^a + f_min^a) + (f_d / f)^2.
struct NoiseSpectrum {
  double knee_hz = 0;
  double slope = 1;
  double fmin_hz = 0;   ///< The noise levels off below this frequency, which is at most `knee_hz`.
  double drift_hz = 0;  ///< At this frequency the thermal drift equals the white noise.

  bool is_white() const { return knee_hz <= fmin_hz && drift_hz == 0; }

  /// The power is zero at f = 0, as a series has zero mean.
  double correlated_power(double frequency_hz) const {
    if (frequency_hz == 0) return 0;
    const auto raised = [this](double f) { return slope == 1 || f == 0 ? f : std::pow(f, slope); };
    const double floor = raised(fmin_hz);
    const double drift = drift_hz / frequency_hz;
    return (raised(std::fmax(knee_hz, fmin_hz)) - floor) / (raised(frequency_hz) + floor) + drift * drift;
  }

  auto operator<=>(const NoiseSpectrum&) const = default;
};

enum class NoiseMethod { automatic, rings, samples, blocks, passages };

inline std::string_view name_of(NoiseMethod method) {
  return std::array{"auto", "rings", "samples", "blocks", "passages"}[static_cast<int>(method)];
}

}  // namespace ringscan
