#include "front/cli/dispatch.hpp"

#include "base/log.hpp"
#include "front/commands/commands.hpp"
#include "run/settings/stored.hpp"

#include <set>

namespace ringscan {
namespace {

constexpr std::size_t kMostCases = 10000;

std::vector<Assignment> assignments_for(const std::string& file, const Arguments& arguments) {
  std::vector<Assignment> assignments = file.empty() ? std::vector<Assignment>() : read_settings_file(file);
  assignments.insert(assignments.end(), arguments.overrides.begin(), arguments.overrides.end());
  return assignments;
}

// Makes a case of every file with every combination of the varied values. The last --vary changes fastest.
std::vector<StudyCase> study_cases(const Arguments& arguments) {
  const std::vector<std::string> files =
      arguments.operands.empty() ? std::vector<std::string>{""} : arguments.operands;
  std::size_t combinations = 1;
  for (const Variation& variation : arguments.variations) {
    combinations *= variation.values.size();
    if (combinations * files.size() > kMostCases)
      throw InputError("a study may have at most {} cases", kMostCases);
  }
  std::vector<StudyCase> cases;
  for (const std::string& file : files) {
    for (std::size_t combination = 0; combination < combinations; ++combination) {
      StudyCase& added = cases.emplace_back();
      added.file = std::filesystem::path(file).stem().string();
      std::vector<Assignment> assignments = assignments_for(file, arguments);
      std::size_t stride = combinations;
      for (const Variation& variation : arguments.variations) {
        stride /= variation.values.size();
        const std::string& value = variation.values[combination / stride % variation.values.size()];
        added.varied.emplace_back(variation.key, value);
        assignments.push_back({variation.key, value, "--vary", {}});
      }
      added.settings = resolve_settings(Command::study, assignments);
    }
  }
  return cases;
}

void warn_of_unused_keys(const std::vector<StudyCase>& cases) {
  std::set<std::string> said;
  for (const StudyCase& each : cases) {
    std::vector<std::string> warnings = unused_key_warnings(Command::study, each.settings);
    const std::string& folder = cases.front().settings.output.dir;
    if (each.settings.output.dir != folder && each.settings.changed_keys.contains("output.dir"))
      warnings.push_back(
          fmt::format("output.dir is not used but for the first case: all go into {}", folder));
    for (const std::string& warning : warnings) {
      if (said.insert(warning).second) log_warning(warning);
    }
  }
}

}  // namespace

void dispatch(const Comm& comm, const Arguments& arguments) {
  const Command command = arguments.command;
  if (command == Command::study) {
    std::vector<StudyCase> cases;
    comm.together([&] { cases = study_cases(arguments); });
    warn_of_unused_keys(cases);
    study_command(comm, std::move(cases));
    return;
  }

  Settings settings;
  comm.together([&] {
    const bool has_file = command != Command::merge && !arguments.operands.empty();
    std::vector<Assignment> assignments =
        assignments_for(has_file ? arguments.operands.front() : "", arguments);
    if (command == Command::mc) keep_defaults_of_begun_job(assignments);
    settings = resolve_settings(command, assignments);
  });
  // A command that reads streams gives these warnings itself, because what the files hold decides which keys
  // matter.
  if (!settings.reads_streams()) {
    for (const std::string& warning : unused_key_warnings(command, settings)) log_warning(warning);
  }
  if (command == Command::run) run_command(comm, settings);
  if (command == Command::simulate) simulate_command(comm, settings);
  if (command == Command::destripe) destripe_command(comm, settings);
  if (command == Command::mc) mc_command(comm, settings);
  if (command == Command::merge) merge_command(comm, arguments.operands, settings);
  if (command == Command::covariance) covariance_command(comm, settings);
  if (command == Command::plan) plan_command(comm, settings, arguments.ranks);
}

}  // namespace ringscan
