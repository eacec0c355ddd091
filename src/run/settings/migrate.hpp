#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "io/text/summary.hpp"
#include "run/settings/reader.hpp"

// All that is known of earlier releases: the defaults that they had, and the physics that has been corrected
// since. Nothing here needs another rank, and all of it throws `InputError`.
namespace ringscan {

/// The first line of a settings.ini that this release writes.
std::string settings_heading();

/// If `text` is a settings.ini of an earlier release, adds to its assignments what that release did unasked.
void migrate_stored_settings(std::string_view text, std::vector<Assignment>& assignments);

/// The same for the identity of a checkpoint. The result has the key `release`: that which began the Monte
/// Carlo.
Summary migrated_identity(Summary identity);

/// If an earlier release began a Monte Carlo in the folder that `assignments` name, puts the defaults that it
/// ran with beneath them, so that the same command goes on with the same physics.
void keep_defaults_of_begun_job(std::vector<Assignment>& assignments);

/// A Monte Carlo, as far as it decides which corrections bear on it.
struct BegunJob {
  const Summary& identity;  ///< As migrated.
  const Summary& description;
  bool may_have_noise_factors = true;
};

/// What differs between the job's realisations and those that `release` makes with the same settings; empty
/// if nothing does.
std::string corrected_physics(const BegunJob& job, const std::string& release);

}  // namespace ringscan
