#pragma once

#include <map>

#include "simulate/mission.hpp"
#include "simulate/optics/beam_response.hpp"
#include "simulate/optics/sample_mean.hpp"
#include "sphere/harmonics/spin_maps.hpp"

// Which maps of the sky the detectors read, and how. Nothing here needs another rank.
namespace ringscan {

/// A filter of the sky: a round beam, or if `truth` is given, what that true beam sees more than the round
/// one. Readings with equal filters share their maps.
struct BeamFilter {
  BeamModel round;
  std::optional<BeamModel> truth{};
  bool intensity = true;
  bool polarisation = true;
  std::optional<double> fixed_polariser{};  ///< The polariser's angle gamma, if that is built into the maps.

  auto operator<=>(const BeamFilter&) const = default;
};

/// The terms of a filtered sky that the accuracy needs, and how its samples are taken.
struct FilterPlan {
  SplineGrid grid;
  std::vector<SpinTerm> terms;
  SampleMean mean;
  double detail = 0;  ///< The share that the filter passes of a map's detail beyond the a_lm.
  double error = 0;   ///< The rms of what is left out or interpolated wrongly, relative to the signal's.

  int fields() const;
  /// Cuts the terms into runs whose maps stay within a bound, to be made one after the other.
  std::vector<std::span<const SpinTerm>> portions() const;
};

/// One weighted reading of a filtered sky. A detector's signal is a sum of such readings.
struct SkyReading {
  BeamFilter filter;
  bool displaced;    ///< The reading is made at the true pointing, and not at the assumed one.
  double intensity;  ///< The weight of I.
  std::complex<double> polarisation;  ///< The weight of Q + i U, which multiplies exp(-2 i gamma).
};

/// Returns the direction from which a detector's angles count, in degrees from u toward v. It is the beam's
/// own axis, so that beams of one shape share their maps.
double beam_axis_deg(const Beam& beam);

/// Returns the readings that add up to each detector's ideal signal.
std::vector<std::vector<SkyReading>> ideal_readings(const Mission& mission);

/// Chooses the cheapest terms, grid and instants that meet the mission's accuracy. Unless the signal is
/// `smooth`, it may jump from one sample to the next. Throws `InputError` for a beam's file that ends where
/// the sky and the beam still have power.
FilterPlan plan_filter(const BeamFilter& filter, const SkyPower& power, const Mission& mission, bool smooth);

}  // namespace ringscan
