#pragma once

#include <optional>

#include "io/maps/sky_facts.hpp"
#include "run/settings/given.hpp"

namespace ringscan {

/// Settles how the detectors, which are loaded, see the sky: through which beam, where, and at which
/// frequency. Throws `InputError`.
void derive_sky(Settings& settings, const GivenKeys& given, const std::optional<SkyFacts>& sky_file);

/// The highest multipole of a sky that is drawn from a spectrum without end.
int drawn_lmax(const Settings& settings);

/// Of a simulation's maps. The beam is not known if the sky file may hold one that nothing states.
MapResolution simulated_resolution(const Settings& settings);

}  // namespace ringscan
