#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "core/slab.hpp"
#include "io/settings.hpp"

namespace ringscan {

/// One row of flags.table: a block of samples that is lost, or noisier than the rest.
struct FlagRule {
  Slab rings;
  Slab samples;
  int detector = -1;  ///< Position in `Settings::detectors`; negative for all.
  bool lost = true;
  double noise_factor = 1;  ///< Multiplies the noise and E where not lost.
};

/// Reads the table that the settings name; empty if they name none. No MPI; throws `InputError`.
std::vector<FlagRule> read_flag_table(const Settings& settings);
std::vector<FlagRule> parse_flag_table(std::string_view bytes, const std::string& origin,
                                       const Settings& settings);

}  // namespace ringscan
