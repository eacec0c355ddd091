#pragma once

#include "io/migrate/releases.hpp"
#include "run/settings/reader.hpp"

// These functions apply to assignments what io/migrate knows of stored jobs. They throw `InputError`.
namespace ringscan {

/// If `text` is a stored settings.ini, adds to its assignments what its release did unasked.
void migrate_stored_settings(std::string_view text, std::vector<Assignment>& assignments);

/// If the assignments name a folder whose Monte Carlo was begun with other defaults, puts those beneath them,
/// so that the same command goes on with the same physics.
void keep_defaults_of_begun_job(std::vector<Assignment>& assignments);

}  // namespace ringscan
