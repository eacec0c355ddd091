#pragma once

#include <map>

#include "simulate/mission.hpp"
#include "simulate/optics/beam_response.hpp"
#include "simulate/optics/sample_mean.hpp"
#include "sphere/harmonics/spin_maps.hpp"

// Which maps of the sky the detectors read, and how. No MPI; throws `InputError`.
namespace ringscan {

/// Names the sky as seen through a round beam, or what a true beam sees more than that.
struct LookKey {
  BeamModel round;
  std::optional<BeamModel> truth{};
  bool intensity = true;
  bool polarisation = true;
  std::optional<double> fixed_polariser{};  ///< Its gamma, if that is built into the maps.

  auto operator<=>(const LookKey&) const = default;
};

/// The terms of such a sky that the accuracy needs, and how its samples are taken.
struct Look {
  SplineGrid grid;
  std::vector<SpinTerm> terms;
  SampleMean mean;
  double detail = 0;  ///< The share that it passes of a map's detail beyond the a_lm.
  double error = 0;   ///< The rms of what is left out or interpolated wrongly, relative to the signal's.

  int fields() const;
  /// Runs of terms whose maps stay within a bound, to be made one after the other.
  std::vector<std::span<const SpinTerm>> portions() const;
};

struct Reading {
  LookKey key;
  bool displaced;  ///< It is made at the true pointing.
  double intensity;
  std::complex<double> polarisation;  ///< Multiplies exp(-2 i gamma).
};

/// The direction from which a detector's angles count, in degrees from u toward v. It is the beam's own axis,
/// so that beams of one shape share their maps.
double beam_axis_deg(const Beam& beam);

/// What adds up to each detector's ideal signal.
std::vector<std::vector<Reading>> ideal_readings(const Mission& mission);
/// What adds up to each detector's true signal less the ideal one, in a realisation.
std::vector<std::vector<Reading>> error_readings(const Mission& mission, Causes causes, int64_t realisation);

/// Without `smooth`, what a beam sees may jump from one sample to the next. Refuses a file that ends where
/// the sky and the beam still have power.
Look plan_look(const LookKey& key, const SkyPower& power, const Mission& mission, bool smooth);

}  // namespace ringscan
