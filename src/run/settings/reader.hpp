#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "run/settings/settings.hpp"

namespace ringscan {

/// One `section.key = value` as the user wrote it. The items of a list keep their quotes; other values do
/// not.
struct Assignment {
  std::string key;
  std::string value;
  std::string origin;            ///< For messages: "job.ini, line 7" or "the command line".
  std::filesystem::path folder;  ///< What a relative path in the value is relative to.
};

/// These functions use no MPI and throw `InputError`.
std::vector<Assignment> read_settings_file(const std::filesystem::path& path);
std::vector<Assignment> parse_settings_text(std::string_view text, const std::string& origin,
                                            const std::filesystem::path& folder);

/// Applies the assignments in order, the later winning, then derives, checks and loads the detector and
/// spin-axis tables.
Settings resolve_settings(Command command, const std::vector<Assignment>& assignments);

/// What the files of `input.streams` have shown, as far as it decides whether a key has an effect.
struct InputFacts {
  bool rings = false;
  bool converts_units = false;
  bool has_spectra = false;
  bool has_common_mode = false;
  bool has_spin_period = false;  ///< Of a continuous scan.
};

/// One for each reason why keys that were changed from their defaults can have no effect in this job.
std::vector<std::string> unused_key_warnings(Command command, const Settings& settings,
                                             InputFacts input = {});

/// What decides which null tests can be made.
struct SplitFacts {
  bool even_spins = false;  ///< The single spins are at hand, in an even number a ring.
  std::int64_t surveys = 0;
  std::int64_t rings = 0;
  std::int64_t detectors = 0;
};

/// Of the splits that would leave a half empty, skips with a warning those that `all` brought, and refuses
/// those that were named.
void settle_splits(Settings::Map& map, const SplitFacts& facts);

/// What a key can change.
enum class KeyScope {
  map_maker,  ///< Pointing, flags, weights, the normal system or its solver.
  sky,        ///< The sky signal alone.
  noise,      ///< The noise alone.
  products,   ///< Which results a Monte Carlo keeps.
  job,        ///< No result beyond rounding: folders, counts, groups, memory.
};

struct ResolvedKey {
  std::string key;
  std::string value;  ///< As the user would write it; numbers read back exactly. Empty if not given.
  KeyScope scope;
};

/// Every key, in the order of the help text.
std::vector<ResolvedKey> resolved_keys(const Settings& settings);

/// The text of settings.ini. Reading it gives the same settings.
std::string settings_text(const Settings& settings);
/// The same for `destripe`, whose files decide the scan, the sky and the noise: such keys are in force only
/// where the user gave them.
std::string destriping_settings_text(const Settings& settings);

/// Every key with its meaning, unit and default.
std::string settings_help();

enum class ValueKind { word, boolean, text, names, paths };

std::vector<std::string> key_names();
/// Empty for an unknown key.
std::optional<ValueKind> value_kind(std::string_view key);
/// Throws `InputError`, with the reason alone, if a comma of a list of at least `fewest` numbers may be
/// decimal.
void require_plain_commas(std::string_view list, std::size_t fewest);
/// The key that the user most likely meant.
std::string nearest_key(std::string_view wrong);

}  // namespace ringscan
