#pragma once

#include "front/cli/arguments.hpp"
#include "io/text/words.hpp"

namespace ringscan::test {

inline Arguments parse(std::vector<std::string> words) {
  std::string program = "ringscan";
  std::vector<char*> argv = {program.data()};
  for (std::string& word : words) argv.push_back(word.data());
  return parse_arguments(static_cast<int>(argv.size()), argv.data());
}

/// Returns the settings that the program would resolve from a command line and a settings file's `text`.
inline Settings resolve(const std::string& command_line, const std::string& text = "") {
  const Arguments arguments = parse(split_list(command_line, " "));
  std::vector<Assignment> assignments = parse_settings_text(text, "job.ini", "/jobs");
  assignments.insert(assignments.end(), arguments.overrides.begin(), arguments.overrides.end());
  return resolve_settings(arguments.command, assignments);
}

}  // namespace ringscan::test
