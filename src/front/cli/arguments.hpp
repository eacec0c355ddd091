#pragma once

#include <string>
#include <vector>

#include "run/settings/reader.hpp"

namespace ringscan {

/// One `--vary key=a,b,c`.
struct Variation {
  std::string key;
  std::vector<std::string> values;
};

struct Arguments {
  Command command = Command::run;
  bool help = false;
  bool version = false;
  std::vector<std::string> operands;  ///< .ini files, or folders for `merge`.
  std::vector<Assignment> overrides;
  std::vector<Variation> variations;
  int ranks = 0;                           ///< Of `plan --ranks`; 0 if absent.
  std::vector<std::string> petsc_options;  ///< What follows "--".
};

/// Checks the form of the command line and the names of its keys, but not their values. With `help` or
/// `version` set, nothing else is filled in. No MPI; throws `InputError`.
Arguments parse_arguments(int argc, char** argv);

/// The commands and the options that are not settings. `settings_help` gives the rest of --help.
std::string usage_text();

}  // namespace ringscan
