#pragma once

#include "model/noise/noise_spectrum.hpp"

namespace ringscan {

/// The spectrum of correlated noise that is averaged over steps of time, relative to that of the white noise
/// so averaged. Frequencies are in cycles a step, from 0 to 1/2.
struct MeanSpectrum {
  double step_s = 1;
  NoiseSpectrum noise{};
  NoiseSpectrum added{};  ///< This is a second, independent part, such as a common mode.

  /// Returns one over the power. It is finite even for white noise, and at frequency 0 it is the limit.
  double precision(double cycles) const;

  auto operator<=>(const MeanSpectrum&) const = default;
};

}  // namespace ringscan
