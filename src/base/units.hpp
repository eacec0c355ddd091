#pragma once

#include <cmath>
#include <numbers>
#include <string_view>

namespace ringscan {

inline constexpr double kPi = std::numbers::pi;
inline constexpr double kDegree = kPi / 180;
inline constexpr double kArcminute = kDegree / 60;
inline constexpr double kArcsecond = kArcminute / 60;
inline constexpr double kMicro = 1e-6;
inline constexpr double kMegabyte = 1e6;
/// The simulated radiometer and dipole use this temperature of the CMB, as the paper in docs/paper.md does.
inline constexpr double kCmbKelvin = 2.726;
/// Users' maps, spectra and streams are taken to assume this measured temperature of the CMB (Fixsen 2009).
inline constexpr double kMeasuredCmbKelvin = 2.7255;

inline double sinc(double x) {
  return x == 0 ? 1 : std::sin(x) / x;
}

/// Returns the standard deviation of a Gaussian beam, in radians.
inline double gaussian_sigma(double fwhm_arcmin) {
  return fwhm_arcmin * kArcminute / std::sqrt(8 * std::numbers::ln2);
}

/// A temperature is either thermodynamic (K_CMB) or an antenna temperature (K_RJ).
enum class TemperatureScale { cmb, rayleigh_jeans };

inline std::string_view name_of(TemperatureScale scale) {
  return scale == TemperatureScale::cmb ? "K_CMB" : "K_RJ";
}

/// Returns a photon's energy as the temperature h nu / k, in kelvin.
inline double photon_kelvin(double frequency_ghz) {
  return 6.62607015e-34 * frequency_ghz * 1e9 / 1.380649e-23;
}

/// Returns the antenna temperature of a black body of the temperature `kelvin`.
inline double antenna_kelvin(double kelvin, double frequency_ghz) {
  return photon_kelvin(frequency_ghz) / std::expm1(photon_kelvin(frequency_ghz) / kelvin);
}

/// Returns the factor that takes a small fluctuation of the CMB from one temperature scale to another.
inline double scale_factor(TemperatureScale from, TemperatureScale to, double frequency_ghz,
                           double cmb_kelvin = kCmbKelvin) {
  if (from == to) return 1;
  const double x = photon_kelvin(frequency_ghz) / cmb_kelvin;
  const double antenna_per_cmb = x * x * std::exp(x) / (std::expm1(x) * std::expm1(x));
  return from == TemperatureScale::cmb ? antenna_per_cmb : 1 / antenna_per_cmb;
}

}  // namespace ringscan
