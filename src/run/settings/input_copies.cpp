#include "run/settings/input_copies.hpp"

#include <algorithm>
#include <sstream>

#include "base/error.hpp"
#include "io/hdf5/handle.hpp"
#include "io/output/folder_moves.hpp"
#include "io/output/kept_inputs.hpp"
#include "io/text/text_file.hpp"
#include "io/text/words.hpp"
#include "run/settings/keys.hpp"

namespace ringscan {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kRemarkStart = "# Not kept with the results: ";

struct SettingsLine {
  std::string text;
  std::string key;  ///< It is empty unless the line gives a value.
  std::string value;
};

// The text is only cut into lines, since resolving it again would need its input files, which may be
// elsewhere.
std::vector<SettingsLine> settings_lines(const std::string& settings) {
  std::vector<SettingsLine> lines;
  std::istringstream stream(settings);
  std::string section;
  for (std::string text; std::getline(stream, text);) {
    if (text.starts_with('[')) section = text.substr(1, text.size() - 2);
    SettingsLine& line = lines.emplace_back();
    line.text = text;
    const std::size_t sign = text.find(" = ");
    if (sign == std::string::npos || text.starts_with('#')) continue;
    line.key = fmt::format("{}.{}", section, text.substr(0, sign));
    line.value = text.substr(sign + 3);
  }
  return lines;
}

// Returns why these files cannot be kept with the results, or no text if they can.
std::string obstacle_to_keeping(const std::vector<std::string>& paths) {
  std::uintmax_t bytes = 0;
  for (const std::string& path : paths) {
    std::error_code error;
    if (!fs::is_regular_file(path, error)) return "it is a pipe, or is missing";
    bytes += fs::file_size(path);
    if (bytes > kMostKeptBytes)
      return fmt::format("too large; the limit is {} MB", kMostKeptBytes / 1'000'000);
  }
  return std::ranges::any_of(paths, hdf5::needs_other_files) ? "it links to other files" : "";
}

// Returns the file's path from the folder, or no text for a file outside it.
std::string name_within(const fs::path& folder, const fs::path& file) {
  std::error_code error;
  const fs::path inner = fs::relative(file.parent_path(), folder, error);
  return error || !stays_inside(inner) ? "" : (inner / file.filename()).string();
}

}  // namespace

std::map<std::string, std::vector<std::string>> named_files(const std::string& settings,
                                                            const fs::path& folder) {
  Settings scratch;
  const std::vector<Key> keys = bind_keys(scratch);
  std::map<std::string, std::vector<std::string>> files;
  for (const SettingsLine& line : settings_lines(settings)) {
    const auto key = std::ranges::find(keys, line.key, &Key::name);
    if (key == keys.end() || key->scope == KeyScope::job || line.value.empty()) continue;
    if (key->field.kind != ValueKind::text && key->field.kind != ValueKind::paths) continue;
    // A key names a file if it makes an absolute path of what it is given.
    const bool is_list = key->field.kind == ValueKind::paths;
    std::string_view value = line.value;
    key->field.read({line.key, is_list ? line.value : take_quoted(value).value_or(line.value), "", folder});
    const std::string read = key->field.write();
    if (is_list || read.starts_with('/')) files[line.key] = is_list ? split_list(read) : std::vector{read};
  }
  return files;
}

std::string with_values(const std::string& settings, const std::map<std::string, std::string>& values,
                        const std::map<std::string, std::string>& remarks) {
  std::string edited;
  for (const SettingsLine& line : settings_lines(settings)) {
    if (line.text.starts_with(kRemarkStart)) continue;
    if (remarks.contains(line.key)) edited += fmt::format("{}{}.\n", kRemarkStart, remarks.at(line.key));
    edited += line.text.substr(0, line.text.size() - line.value.size());
    edited += (values.contains(line.key) ? values.at(line.key) : line.value) + '\n';
  }
  return edited;
}

void InputCopies::take(const std::string& settings, Streams streams) {
  for (const auto& [key, paths] : named_files(settings)) {
    if (key == "input.streams" && streams == Streams::unused) continue;
    const std::string obstacle = obstacle_to_keeping(paths);
    for (const std::string& path : paths) {
      if (bytes_.contains(path)) continue;
      if (obstacle.empty()) {
        bytes_[path] = read_file_bytes(path);
      } else {
        why_not_kept_[path] = obstacle;
      }
    }
  }
}

void InputCopies::require_unchanged(const std::string& settings) const {
  for (const auto& [key, paths] : named_files(settings)) {
    // These two tables were read with the settings, just before their copies were taken.
    if (key == "instrument.detectors" || key == "scan.table") continue;
    for (const std::string& path : paths) {
      std::error_code gone;
      if (bytes_.contains(path) && fs::exists(path, gone) && bytes_.at(path) != read_file_bytes(path))
        throw InputError("{}: {} has changed since the job began; run it again", key, path);
    }
  }
}

std::string InputCopies::fingerprint(const std::vector<std::string>& paths) const {
  std::vector<std::string> each;
  each.reserve(paths.size());
  for (const std::string& path : paths)
    each.push_back(bytes_.contains(path) ? fingerprint_of_bytes(bytes_.at(path)) : fingerprint_of_file(path));
  return join(each);
}

Recipe InputCopies::recipe(const std::string& settings, const fs::path& folder) const {
  const auto files = named_files(settings);
  std::vector<std::string> copied;
  for (const auto& [key, paths] : files) {
    // `destripe` leaves the folder's own streams where they are.
    std::ranges::copy_if(paths, std::back_inserter(copied), [&](const std::string& path) {
      return bytes_.contains(path) && name_within(folder, path) != "./streams.h5";
    });
  }
  const std::map<std::string, std::string> places = KeptInputs(folder).places_for(copied);

  Recipe recipe;
  for (const auto& [path, place] : places) recipe.files[place] = bytes_.at(path);
  if (!places.empty()) {
    std::string list = KeptInputs::list_for(recipe.files);
    recipe.files[kInputList] = std::move(list);
  }
  std::map<std::string, std::string> values{{"output.dir", "."}}, remarks;
  for (const auto& [key, paths] : files) {
    std::vector<std::string> names;
    for (const std::string& path : paths) {
      const std::string name = places.contains(path) ? places.at(path) : name_within(folder, path);
      if (name.empty() && why_not_kept_.contains(path)) remarks[key] = why_not_kept_.at(path);
      names.push_back(name.empty() ? path : name);
    }
    values[key] = list_text(names);
  }
  recipe.settings = with_values(settings, values, remarks);
  return recipe;
}

}  // namespace ringscan
