#pragma once

#include <string_view>
#include <vector>

#include "run/settings/field.hpp"
#include "run/settings/needs.hpp"

namespace ringscan {

inline constexpr int kMaxRings = 10'000'000;
inline constexpr int kMaxSamplesPerRing = 1 << 24;

inline constexpr Range kRadiometerGigahertzRange{0.1, 1000};

struct Key {
  std::string_view name;
  KeyScope scope;
  std::vector<Need> needs;  ///< The first that is not met says why the key has no effect.
  Field field;
  std::string_view meaning;
  /// How the default is found, for a key that has no fixed one. Such a key also takes the word "auto".
  std::string_view derived = {};
};

/// The table of all keys, reading and writing `settings`. The grid comes before the keys that depend on it.
std::vector<Key> bind_keys(Settings& settings);

/// The same table, for what does not depend on the values. It holds the defaults.
const std::vector<Key>& default_keys();

}  // namespace ringscan
