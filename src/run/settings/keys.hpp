#pragma once

#include <string_view>
#include <vector>

#include "run/settings/field.hpp"

namespace ringscan {

inline constexpr int kMaxRings = 10'000'000;
inline constexpr int kMaxSamplesPerRing = 1 << 24;

inline constexpr Range kRadiometerGigahertzRange{0.1, 1000};

/// One key in one job, which is all that a `Need` is told.
struct KeyInJob {
  std::string_view key;
  Command command;
  const Settings& settings;
  InputFacts input;
};

/// A condition under which a key has an effect. It returns the reason why it is not met, or an empty text.
using Need = std::string (*)(const KeyInJob&);

/// All that is known of a setting. Files, flags, the help, settings.ini and docs/settings.md follow from it.
struct Key {
  std::string_view name;
  KeyScope scope;
  std::vector<Need> needs;  ///< The first that is not met says why the key has no effect.
  Field field;
  std::string_view meaning;
  /// How the default is found, for a key that has no fixed one. Such a key also takes the word "auto".
  std::string_view derived = {};

  std::string_view section() const { return name.substr(0, name.find('.')); }
};

/// Returns the table of all keys, the effects' among them, with fields that read and write `settings`. The
/// keys of a section follow each other, and the grid comes before the keys that depend on it.
std::vector<Key> bind_keys(Settings& settings);

/// Returns the table of all keys, bound to settings that hold the defaults.
const std::vector<Key>& default_keys();

}  // namespace ringscan
