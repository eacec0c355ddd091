#pragma once

#include <string>
#include <vector>

#include "run/settings/reader.hpp"

namespace ringscan {

/// The key and the values of one `--vary key=a,b,c`.
struct Variation {
  std::string key;
  std::vector<std::string> values;
};

struct Arguments {
  Command command = Command::run;
  bool help = false;
  bool reference = false;  ///< The help is to be the manual's page of settings.
  bool version = false;
  std::vector<std::string> operands;  ///< These are .ini files, or the folders to `merge`.
  std::vector<Assignment> overrides;
  std::vector<Variation> variations;
  int ranks = 0;                           ///< This is the value of `plan --ranks`, or 0.
  std::vector<std::string> petsc_options;  ///< These are the words after a bare "--".
};

/// Checks the form of the command line and the names of its keys, but not their values. If `help` or
/// `version` is set, nothing else is filled in. It uses no MPI and throws `InputError`.
Arguments parse_arguments(int argc, char** argv);

/// Describes the commands, and the options that are not settings. `settings_help` gives the rest of --help.
std::string usage_text();

}  // namespace ringscan
