#include <algorithm>
#include <numeric>
#include <set>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "core/version.hpp"
#include "io/settings_reader.hpp"
#include "io/text/decode.hpp"
#include "pipeline/identity.hpp"
#include "pipeline/monte_carlo.hpp"
#include "pipeline/screen.hpp"
#include "pipeline/stop_signal.hpp"
#include "pipeline/study_table.hpp"

namespace ringscan {
namespace {

std::string case_name(const StudyCase& definition) {
  std::string name = definition.file;
  for (const auto& [key, value] : definition.varied)
    name += fmt::format("{}{}={}", name.empty() ? "" : " ", key, value);
  return name.empty() ? "defaults" : name;
}

// A name that is safe in any file system and shell, and that no other case has.
std::string folder_name(std::string name, std::set<std::string>& taken) {
  constexpr std::size_t kLongest = 120;
  for (char& letter : name) {
    if (std::isalnum(static_cast<unsigned char>(letter)) == 0 && letter != '.' && letter != '-' &&
        letter != '=')
      letter = '_';
  }
  if (name.front() == '.' || name.front() == '-') name.front() = '_';
  name.resize(std::min(name.size(), kLongest));
  std::string folder = name;
  for (int copy = 2; !taken.insert(folder).second; ++copy) folder = fmt::format("{}_{}", name, copy);
  return folder;
}

// A study may be run again, or with more cases. Anything else would replace results.
void require_same_study(const Comm& comm, const OutputFolder& folder,
                        const std::set<std::string>& case_folders) {
  if (!folder.has("study.json")) {
    folder.require_no_results();
    return;
  }
  comm.on_root([&] {
    const std::string path = (folder.path() / "study.json").string();
    const Summary earlier(read_file_bytes(path), path);
    for (const std::string& k : earlier.keys("cases")) {
      if (case_folders.contains(earlier.text("cases/" + k + "/folder"))) continue;
      throw InputError(
          "'{}' holds a study with the case '{}', which this one lacks; choose another output.dir, or set "
          "output.overwrite = true",
          folder.path().string(), earlier.text("cases/" + k + "/name"));
    }
  });
}

// Cases that can share a scan follow each other.
std::vector<std::size_t> running_order(const std::vector<StudyCase>& cases) {
  std::map<std::string, std::size_t> first_with_key;
  std::vector<std::size_t> leader, order(cases.size());
  leader.reserve(cases.size());
  for (std::size_t k = 0; k < cases.size(); ++k)
    leader.push_back(first_with_key.emplace(scan_key(cases[k].settings), k).first->second);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t k) { return leader[k]; });
  return order;
}

}  // namespace

void study_command(const Comm& comm, std::vector<StudyCase> cases) {
  const Stopwatch watch;
  const std::filesystem::path path = cases.front().settings.output.dir;
  InputCopies inputs;
  comm.on_root([&] {
    for (const StudyCase& each : cases) inputs.take(settings_text(each.settings));
  });
  std::vector<FinishedCase> finished(cases.size());
  std::set<std::string> case_folders;
  for (std::size_t k = 0; k < cases.size(); ++k) {
    finished[k].definition = &cases[k];
    finished[k].name = case_name(cases[k]);
    finished[k].folder = folder_name(finished[k].name, case_folders);
    const auto same_name = [&](const FinishedCase& other) { return other.name == finished[k].name; };
    if (std::any_of(finished.begin(), finished.begin() + static_cast<int64_t>(k), same_name))
      finished[k].name = finished[k].folder;
    cases[k].settings.output.dir = (path / finished[k].folder).string();
    settle_monte_carlo_budget(comm, cases[k].settings);
  }
  OutputFolder folder(comm, path);
  if (!cases.front().settings.output.overwrite) require_same_study(comm, folder, case_folders);

  SharedScan shared;
  std::size_t started = 0;
  std::vector<std::string> waiting;
  for (const std::size_t k : running_order(cases)) {
    if (comm.any(stop_requested()))
      throw CollectiveError(ExitStatus::resumable,
                            "stopped between cases; the same command goes on from there");
    log_line(fmt::format("case {} of {}: {}", ++started, cases.size(), finished[k].name));
    comm.on_root([&] { folder.require_held(); });
    OutputFolder case_folder(comm, cases[k].settings.output.dir);
    MonteCarloResult result = run_monte_carlo(comm, cases[k].settings, inputs, case_folder, shared);
    if (result.waits) waiting.push_back(case_folder.path());
    result.ensemble.sums = {};
    finished[k].summary = result.summary;
    finished[k].ensemble = std::move(result.ensemble);
  }

  Summary comparison = compare_cases(finished);
  comparison.set("version", program_version());
  comparison.set_count("format_version", kFormatVersion);
  comparison.set("seconds/total", watch.seconds());
  folder.stage_text("study.csv", comparison_csv(comparison));
  folder.stage_text("study.json", comparison.json());
  folder.stage_text("summary.json", comparison.json());
  // No case replaces an older one until all are whole.
  if (!waiting.empty()) folder.mark_incomplete();
  for (const std::string& case_path : waiting) {
    OutputFolder case_folder(comm, case_path);
    publish_replacement(case_folder);
  }
  folder.publish();
  comm.on_root([&] {
    print_result(comparison_table(comparison) + fmt::format("The results are in {}\n", path.string()));
  });
}

}  // namespace ringscan
