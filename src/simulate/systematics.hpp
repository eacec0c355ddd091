#pragma once

#include <array>
#include <bitset>
#include <functional>
#include <string_view>
#include <vector>

#include "model/instrument/detector.hpp"

namespace ringscan {

/// What makes T differ from G. Each is a line of the error budget.
enum class Cause { white, correlated, common, beam, pointing, angle, polarisation, gain, pickup };
inline constexpr std::array<std::string_view, 9> kCauseNames{
    "white", "correlated", "common", "beam", "pointing", "angle", "polarisation", "gain", "pickup"};

/// Those of `Systematics::added` follow the others.
inline Cause added_cause(std::size_t number) {
  return static_cast<Cause>(kCauseNames.size() + number);
}

class Causes {
 public:
  static constexpr std::size_t kMost = 64;

  static Causes all() { return Causes(std::bitset<kMost>().set()); }
  static Causes only(Cause cause) { return Causes().set(cause, true); }
  Causes() = default;

  bool has(Cause cause) const { return bits_[static_cast<std::size_t>(cause)]; }
  Causes& set(Cause cause, bool on) {
    bits_[static_cast<std::size_t>(cause)] = on;
    return *this;
  }
  std::size_t count() const { return bits_.count(); }
  Causes operator&(Causes other) const { return Causes(bits_ & other.bits_); }
  /// Whether any needs the sky to be read again.
  bool are_optical() const {
    return has(Cause::beam) || has(Cause::pointing) || has(Cause::angle) || has(Cause::polarisation);
  }

 private:
  explicit Causes(std::bitset<kMost> bits) : bits_(bits) {}
  std::bitset<kMost> bits_;
};

struct Recording;

/// An effect of a library's caller.
struct AddedEffect {
  std::string name;
  std::function<void(int64_t realisation, const Recording& recording)> apply;
};

/// The sizes of the errors that the map-maker does not know. Each is an rms over detectors and realisations.
struct Systematics {
  int mmax = -1;           ///< Of the beams; negative for as many as `accuracy` needs.
  double accuracy = 1e-4;  ///< Of a convolved sample, relative to the signal's rms.
  double gain_error = 0;
  double gain_drift = 0;
  double drift_days = 30;
  double offset_arcsec = 0;  ///< Along each of two axes, as is the next.
  double jitter_arcsec = 0;
  double angle_error_deg = 0;
  /// Amplitudes from the first harmonic up, thermodynamic. Only their phases are drawn.
  std::vector<double> spin_pickup_uk{}, plate_pickup_uk{};
  bool polarised_sky = false;  ///< Even if the map is not.
  std::vector<AddedEffect> added{};

  std::string name_of(Cause cause) const {
    const auto number = static_cast<std::size_t>(cause);
    return number < kCauseNames.size() ? std::string(kCauseNames[number])
                                       : added[number - kCauseNames.size()].name;
  }
};

/// What one detector draws in one realisation.
struct DrawnErrors {
  DrawnErrors(const Systematics& sizes, const Detector& detector, std::uint64_t seed,
              std::int64_t realisation);

  double gain;                          ///< With the detector's own.
  std::array<double, 2> offset_arcsec;  ///< Along u and v, carried to the beam.
  double angle_deg;
  /// A harmonic is its amplitude times cos(n angle - phase).
  std::vector<double> spin_phases_deg, plate_phases_deg;
};

}  // namespace ringscan
