#include <algorithm>
#include <array>

#include "io/migrate/releases.hpp"
#include "io/text/words.hpp"
#include "run/settings/keys.hpp"

namespace ringscan {
namespace {

constexpr std::size_t kHelpWidth = 100;
constexpr std::size_t kHelpIndent = 34;

std::string_view section_of(const Key& key) {
  return key.name.substr(0, key.name.find('.'));
}

std::string help_entry(const Key& key) {
  const std::string fixed = key.field.write();
  const std::string_view fallback = !key.derived.empty() ? key.derived : std::string_view(fixed);
  const std::string& accepts = key.field.accepts;
  const bool is_range = accepts.starts_with("from ") || accepts.starts_with("above ");
  std::string words(key.meaning);
  if (!accepts.empty() && !is_range) words += ": " + accepts;
  words += fmt::format(" (default: {})", fallback.empty() ? "none" : fallback);

  std::string text;
  std::string line = fmt::format("  --{:<{}}", key.name, kHelpIndent - 5);
  for (const std::string& word : split_list(words, " ")) {
    if (line.size() + 1 + word.size() > kHelpWidth) {
      text += line + '\n';
      line.assign(kHelpIndent - 1, ' ');
    }
    line += ' ' + word;
  }
  return text + line + '\n';
}

template <class InForce>
std::string text_of_keys(const Settings& settings, InForce in_force) {
  Settings copy = settings;
  copy.output.overwrite = false;  // Leave to replace results is given for one job.
  std::string text = settings_heading() + '\n';
  std::string_view section;
  for (const Key& key : bind_keys(copy)) {
    if (section_of(key) != section) text += fmt::format("\n[{}]\n", section = section_of(key));
    const std::string_view name = key.name.substr(section.size() + 1);
    const std::string value = key.field.write();
    if (value.empty() || !in_force(key)) {
      text += fmt::format("# {} =\n", name);
    } else {
      text +=
          fmt::format("{} = {}\n", name, key.field.kind == ValueKind::text ? quote_if_needed(value) : value);
    }
  }
  return text;
}

}  // namespace

std::vector<ResolvedKey> resolved_keys(const Settings& settings) {
  Settings copy = settings;
  std::vector<ResolvedKey> resolved;
  for (const Key& key : bind_keys(copy))
    resolved.push_back({std::string(key.name), key.field.write(), key.scope});
  return resolved;
}

std::string settings_text(const Settings& settings) {
  return text_of_keys(settings, [](const Key& /*key*/) { return true; });
}

std::string destriping_settings_text(const Settings& settings) {
  return text_of_keys(settings, [&](const Key& key) {
    constexpr std::array kOwnSections{"map", "calibrate", "destripe", "solver", "input", "output"};
    return std::ranges::count(kOwnSections, section_of(key)) > 0 || settings.is_given(key.name);
  });
}

std::string settings_help() {
  std::string text = "Settings. A key ends in its unit; in a file, --scan.rings is 'rings' under [scan].\n";
  std::string_view section;
  for (const Key& key : default_keys()) {
    if (section_of(key) != section) text += fmt::format("\n[{}]\n", section = section_of(key));
    text += help_entry(key);
  }
  return text;
}

}  // namespace ringscan
