#pragma once

#include <cmath>

#include "base/units.hpp"

namespace ringscan {

/// The paper's differential radiometer. Temperatures are antenna temperatures.
struct Radiometer {
  double frequency_ghz = 30;
  double bandwidth_ghz = 6;
  double amplifier_k = 9;
  double load_k = 20;
  double environment_k = 1;
  double fluctuation = 1.8e-5;

  /// Returns the paper's input temperature T_x, without the local sky.
  double input_k() const { return antenna_kelvin(kCmbKelvin, frequency_ghz) + environment_k; }
  double system_k() const { return amplifier_k + input_k(); }

  /// Returns the noise of a sample of one second in K_RJ s^1/2, by the paper's eq. 1.
  double white_noise() const { return std::sqrt(2.0) * system_k() / std::sqrt(bandwidth_ghz * 1e9); }

  /// Returns the knee frequency by the paper's eq. 9, with the gain ratio of its eq. 2.
  double knee_hz() const {
    const double gain_ratio = system_k() / (load_k + amplifier_k);
    const double amplitude = fluctuation * (1 - gain_ratio) * amplifier_k / system_k();
    return amplitude * amplitude * bandwidth_ghz * 1e9 / 8;
  }
};

}  // namespace ringscan
