#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "io/text/summary.hpp"

// This folder alone knows of earlier releases. This file has the defaults that they ran with, and the physics
// that has been corrected since. It needs no other rank, and throws `InputError`.
namespace ringscan {

/// Settings are handled here as text, by their "section.key". An empty value stands for the default.
using KeyValues = std::map<std::string, std::string>;

/// Returns the first line of the settings.ini that this release writes, which tells it from earlier ones.
std::string settings_heading();

/// If `text` is the settings.ini of an earlier release, returns the keys that must be added to its `stored`
/// ones, or must replace them, to state what that release did unasked.
KeyValues former_defaults(std::string_view text, const KeyValues& stored);

/// Returns a checkpoint's identity in today's keys. Its key `release` names the release that began the job.
Summary migrated_identity(Summary identity);
/// Returns whether a checkpoint with this identity, as it is stored, was written with a checksum.
bool was_stored_with_checksum(const Summary& identity);

/// These facts let the command that began a Monte Carlo under an earlier release go on with it.
struct FormerMonteCarlo {
  std::string release;
  KeyValues defaults{};  ///< It ran with these values of the keys whose defaults have changed.
  std::vector<std::string> unused_keys{};  ///< That release read these keys, but for `run` alone.
};
/// Returns nothing if the checkpoint is missing or damaged, or was begun with today's defaults.
std::optional<FormerMonteCarlo> former_monte_carlo(const std::filesystem::path& checkpoint);

/// These parts of a checkpoint decide which corrections bear on its realisations.
struct StoredMonteCarlo {
  const Summary& identity;  ///< It must have been migrated.
  const Summary& description;
  bool may_have_noise_factors = true;
};

/// Names what differs between the stored realisations and those that `release` makes with the same settings.
/// The text is empty if nothing does.
std::string corrected_physics(const StoredMonteCarlo& stored, const std::string& release);

}  // namespace ringscan
