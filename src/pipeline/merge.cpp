#include <sstream>

#include "core/log.hpp"
#include "io/text/words.hpp"
#include "pipeline/commands.hpp"
#include "pipeline/ensemble_products.hpp"
#include "pipeline/identity.hpp"
#include "pipeline/products.hpp"
#include "pipeline/screen.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;

// Edits a settings.ini as text. Resolving it again would need its input files, which may be elsewhere.
std::string with_values(const std::string& settings, const std::map<std::string, std::string>& values) {
  std::istringstream lines(settings);
  std::string section, edited;
  for (std::string line; std::getline(lines, line); edited += line + '\n') {
    if (line.starts_with('[')) section = line.substr(1, line.size() - 2);
    const std::string name = line.substr(0, line.find(" = "));
    const auto value = values.find(fmt::format("{}.{}", section, name));
    if (value != values.end()) line = fmt::format("{} = {}", name, value->second);
  }
  return edited;
}

void check_folders(const std::vector<std::string>& folders, const std::string& output) {
  if (folders.empty()) throw InputError("merge needs the folders of one Monte Carlo or more");
  for (const std::string& folder : folders) {
    if (!fs::is_regular_file(fs::path(folder) / "checkpoint.h5")) {
      throw InputError(
          "'{}' has no checkpoint.h5, so it is not the folder of a Monte Carlo that has saved anything",
          folder);
    }
    if (fs::exists(output) && fs::equivalent(folder, output)) {
      throw InputError("output.dir '{}' is one of the folders to merge; choose another", output);
    }
  }
}

// Runs of requested realisations that no folder has.
std::vector<Slab> find_gaps(const Checkpoint& merged) {
  std::vector<Slab> gaps;
  int64_t expected = merged.requested.begin;
  const auto reach = [&](int64_t realisation) {
    if (realisation > expected) gaps.push_back({expected, realisation});
    expected = realisation + 1;
  };
  for (const auto& [realisation, row] : merged.ensemble.estimators) reach(realisation);
  reach(merged.requested.end);
  return gaps;
}

void report_gaps(const std::vector<Slab>& gaps, Summary& summary) {
  summary.set("gaps", std::vector<double>());
  std::string listed;
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    summary.set_count(fmt::format("gaps/{}/first", k), gaps[k].begin);
    summary.set_count(fmt::format("gaps/{}/count", k), gaps[k].size());
    listed += fmt::format("{}{}", k > 0 ? ", " : "", gaps[k].begin) +
              (gaps[k].size() > 1 ? fmt::format(" to {}", gaps[k].end - 1) : "");
  }
  if (!gaps.empty())
    log_warning(fmt::format("the merged result has gaps: realisations {} are missing", listed));
}

void link_realisations(const std::map<int64_t, const std::string*>& sources, const fs::path& folder) {
  fs::create_directories(folder / "realisations");
  for (const auto& [realisation, source] : sources) {
    const fs::path target = realisation_path(folder, realisation);
    const fs::path hidden = target.parent_path() / ".incoming";
    std::error_code other_disk;
    fs::remove(hidden);
    fs::create_hard_link(realisation_path(*source, realisation), hidden, other_disk);
    if (other_disk) fs::copy_file(realisation_path(*source, realisation), hidden);
    fs::rename(hidden, target);
    fs::remove(hidden);  // Renaming one link of a file onto another leaves both.
  }
}

}  // namespace

void merge_command(const Comm& comm, const std::vector<std::string>& folders, const Settings& settings) {
  comm.on_root([&] { check_folders(folders, settings.output.dir); });
  OutputFolder output(comm, settings.output.dir);
  require_free_folder(output, settings);

  Checkpoint merged;
  std::map<int64_t, const std::string*> sources;
  for (const std::string& folder : folders) {
    Checkpoint part = read_checkpoint(comm, fs::path(folder) / "checkpoint.h5");
    const bool first = &folder == &folders.front();
    comm.together([&] {
      const std::string difference = identity_difference(first ? part.identity : merged.identity,
                                                         fmt::format("in '{}'", folders.front()),
                                                         part.identity, fmt::format("in '{}'", folder));
      if (!difference.empty()) throw InputError("cannot merge runs of different settings: {}", difference);
      for (const auto& [realisation, row] : part.ensemble.estimators) {
        if (!sources.emplace(realisation, &folder).second) {
          throw InputError("cannot merge runs that overlap: realisation {} is in both '{}' and '{}'",
                           realisation, *sources[realisation], folder);
        }
      }
    });
    if (first) {
      merged = std::move(part);
      continue;
    }
    merged.ensemble.absorb(comm, part.ensemble, comm.is_root());
    merged.requested = {std::min(merged.requested.begin, part.requested.begin),
                        std::max(merged.requested.end, part.requested.end)};
    note_worst_solve(merged.description, part.description.number("solver/iterations"),
                     part.description.number("solver/residual"));
  }
  if (sources.empty()) throw CollectiveError(InputError("none of the folders has finished a realisation"));

  merged.header.settings =
      with_values(merged.header.settings, {{"mc.first", std::to_string(merged.requested.begin)},
                                           {"mc.count", std::to_string(merged.requested.size())},
                                           {"output.dir", quote_if_needed(settings.output.dir)}});
  write_checkpoint(comm, output.stage("checkpoint.h5"), merged);
  Summary summary = stage_ensemble(comm, output, merged, "merge");
  report_gaps(find_gaps(merged), summary);
  std::vector<std::string> kept;
  if (merged.identity.text("mc.maps") == "true") {
    output.remove_results();
    comm.on_root([&] { link_realisations(sources, output.path()); });
    kept.emplace_back("realisations");
  }
  publish_results(comm, output, merged.header.settings, nullptr, summary, kept);
  comm.on_root([&] { print_result(summary_table(summary, output.path())); });
}

}  // namespace ringscan
