#include "run/settings/stored.hpp"

#include "base/log.hpp"
#include "io/text/words.hpp"
#include "run/settings/field.hpp"
#include "run/settings/given.hpp"

namespace ringscan {

void migrate_stored_settings(std::string_view text, std::vector<Assignment>& assignments) {
  KeyValues stored;
  for (const Assignment& each : assignments) stored[each.key] = each.value;
  for (const auto& [key, value] : former_defaults(text, stored))
    assignments.push_back({key, value, assignments.back().origin, assignments.back().folder});
}

void keep_defaults_of_begun_job(std::vector<Assignment>& assignments) {
  const GivenKeys given(assignments);
  const auto is_on = [&](const std::string& key) {
    return given.has(key) && given.at(key).value != "none" && parse_boolean(given.at(key).value) != false;
  };
  if (is_on("output.overwrite")) return;
  const std::filesystem::path folder =
      given.has("output.dir") ? absolute_path(given.at("output.dir").value, given.at("output.dir").folder)
                              : absolute_path(Settings().output.dir, {});
  const std::string checkpoint = folder / "checkpoint.h5";
  const std::optional former = former_monte_carlo(checkpoint);
  if (!former) return;

  std::vector<std::string> kept;
  for (const auto& [key, value] : former->defaults) {
    if (given.has(key)) continue;
    assignments.insert(assignments.begin(), {key, value, checkpoint, folder});
    kept.push_back(fmt::format("{} = {}", key, value));
  }
  if (!kept.empty())
    log_line(
        fmt::format("release {} began this Monte Carlo, so it keeps {}", former->release, join(kept, "; ")));
  // A job file may have such a key for `run`. A flag asks for it here, and the resumption then refuses that.
  for (const std::string& key : former->unused_keys) {
    if (!is_on(key) || given.at(key).folder.empty()) continue;
    assignments.push_back({key, "", checkpoint, folder});
    log_warning(
        fmt::format("{} is not used: release {} began this Monte Carlo, and read that key for run alone", key,
                    former->release));
  }
}

}  // namespace ringscan
