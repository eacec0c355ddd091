#pragma once

#include <optional>

#include "input/maps/sky_facts.hpp"
#include "settings/given.hpp"

namespace ringscan {

/// Settles how the detectors, which are loaded, see the sky: through which beam, where, and at which
/// frequency. Throws `InputError`.
void derive_sky(Settings& settings, const GivenKeys& given, const std::optional<SkyFacts>& sky_file);

/// The highest multipole of a sky that is drawn from a spectrum without end.
int drawn_lmax(const Settings& settings);

/// The width of the round beam in a simulation's maps; empty if its sky file holds a beam that is not known.
std::optional<double> map_fwhm_arcmin(const Settings& settings);

}  // namespace ringscan
