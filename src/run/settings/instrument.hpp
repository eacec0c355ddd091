#pragma once

#include <optional>

#include "io/maps/sky_facts.hpp"
#include "run/settings/given.hpp"

namespace ringscan {

/// Settles the frequency and the radiometer's noise, and fills `settings.detectors`. Beams are read only if
/// the job `simulates`. It needs no other rank, and throws `InputError`.
void load_instrument(Settings& settings, const GivenKeys& given, bool simulates,
                     const std::optional<SkyFacts>& sky_file);

/// Throws `InputError` if the detectors are of several bands. `user` names what needs them to be of one.
void require_one_band(const Settings& settings, std::string_view user);

}  // namespace ringscan
