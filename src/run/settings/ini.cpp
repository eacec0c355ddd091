#include <algorithm>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/text/decode.hpp"
#include "io/text/words.hpp"
#include "run/settings/field.hpp"
#include "run/settings/reader.hpp"
#include "run/settings/stored.hpp"

namespace ringscan {
namespace {

/// Enough for a hundred thousand stream files.
constexpr std::size_t kMaxSettingsBytes = 16'000'000;
constexpr std::string_view kIniCommentMarks = "#;";

bool starts_comment(std::string_view text) {
  return !text.empty() && kIniCommentMarks.find(text[0]) != std::string_view::npos;
}

bool is_list(ValueKind kind) {
  return kind == ValueKind::names || kind == ValueKind::paths;
}

/// The text before its comment. In a path or a list, a comment needs a blank before it and no quotes around.
std::string_view without_comment(std::string_view text, ValueKind kind) {
  const bool anywhere = kind == ValueKind::word || kind == ValueKind::boolean;
  std::string_view rest = text;
  for (char previous = ' '; !rest.empty();) {
    const bool after_blank = previous == ' ' || previous == '\t';
    if (starts_comment(rest) && (anywhere || after_blank)) break;
    const bool may_open = is_list(kind) ? after_blank || previous == ',' || previous == ';' : rest == text;
    if (may_open && take_quoted(rest)) {
      previous = is_list(kind) ? '"' : ' ';
    } else {
      previous = rest[0];
      rest.remove_prefix(1);
    }
  }
  return trim(text.substr(0, text.size() - rest.size()));
}

std::string value_text(std::string_view text, ValueKind kind) {
  text = without_comment(trim(text), kind);
  if (is_list(kind)) return std::string(text);
  std::optional<std::string> quoted = take_quoted(text);
  if (!quoted) return std::string(text);
  if (!text.empty()) throw InputError("{} follows the closing quote", shown(trim(text)));
  return std::move(*quoted);
}

std::string name_text(std::string_view text) {
  text = trim(text);
  std::string name = lower_case(trim(take_quoted(text).value_or("")));
  return name + lower_case(text);
}

/// The path in the bytes of its code page, if those name something on the disk; else as it is.
std::string path_on_disk(const std::string& path, const std::filesystem::path& folder) {
  const std::optional<std::string> bytes = as_code_page(path);
  if (!bytes || *bytes == path) return path;
  // What lies below the last accented name, such as an output folder, need not exist yet.
  const auto last =
      std::find_if(bytes->rbegin(), bytes->rend(), [](unsigned char byte) { return byte >= 0x80; });
  const std::string accented(bytes->begin(), std::find(last.base(), bytes->end(), '/'));
  std::vector<std::string> matches;
  paths_field(matches).read({"", quote_if_needed(accented), "", folder});
  std::error_code ignored;
  return std::filesystem::exists(matches.at(0), ignored) ? *bytes : path;
}

void keep_paths_on_disk(Assignment& given) {
  if (value_kind(given.key) == ValueKind::text) given.value = path_on_disk(given.value, given.folder);
  if (value_kind(given.key) != ValueKind::paths) return;
  std::vector<std::string> paths = split_list(given.value);
  for (std::string& path : paths) path = path_on_disk(path, given.folder);
  given.value = list_text(paths);
}

class IniParser {
 public:
  explicit IniParser(std::filesystem::path folder) : folder_(std::move(folder)) {}

  /// Throws `InputError` with the reason alone.
  void read_line(std::string_view line, const std::string& place) {
    line = trim(line);
    if (line.empty() || starts_comment(line)) return;
    if (line[0] == '[') {
      open_section(line);
    } else if (!continue_list(line) && !is_title(line)) {
      assign(line, place);
    }
    started_ = true;
  }

  std::vector<Assignment> take() { return std::move(assignments_); }

 private:
  void open_section(std::string_view line) {
    line = without_comment(line, ValueKind::word);
    if (!line.ends_with(']')) throw InputError("{} is not a section name such as [scan]", shown(line));
    section_ = name_text(line.substr(1, line.size() - 2));
    list_is_open_ = false;
    std::vector<std::string> sections;
    for (const std::string& key : key_names()) sections.push_back(key.substr(0, key.find('.')));
    if (std::find(sections.begin(), sections.end(), section_) == sections.end()) {
      throw InputError("unknown section {}; did you mean [{}]?", shown(section_),
                       nearest_word(section_, sections));
    }
  }

  std::string key_of(std::string_view line) const {
    const std::string name = name_text(line.substr(0, line.find_first_of("=:\t")));
    return section_.empty() || name.find('.') != std::string::npos ? name : section_ + '.' + name;
  }

  /// A list goes on after a comma at the end of its line.
  bool continue_list(std::string_view line) {
    if (!list_is_open_ || value_kind(key_of(line))) return false;
    std::string& list = assignments_.back().value;
    list += ' ' + value_text(line, ValueKind::names);
    list_is_open_ = list.ends_with(',');
    return true;
  }

  /// A first line of plain words, which no slip could have made of a setting.
  bool is_title(std::string_view line) const {
    const std::string_view first_word = line.substr(0, line.find_first_of(" \t=:,;"));
    const std::string_view before_sign = trim(line.substr(0, line.find('=')));
    const bool assigns = before_sign != line && before_sign.find(' ') == std::string_view::npos;
    const bool names_key = first_word.find('.') != std::string_view::npos &&
                           edit_distance(lower_case(first_word), nearest_key(first_word)) <= 3;
    return !started_ && !assigns && !names_key && !line.ends_with(']');
  }

  void assign(std::string_view line, const std::string& place) {
    std::size_t sign = line.find_first_of("=:\t");
    if (sign == std::string_view::npos) throw InputError("{} is not of the form key = value", shown(line));
    const std::string key = key_of(line);
    if (const std::size_t next = line.find_first_not_of(" \t", sign);
        next != std::string_view::npos && (line[next] == '=' || line[next] == ':')) {
      sign = next;
    }
    const std::optional<ValueKind> kind = value_kind(key);
    if (!kind) throw InputError("unknown key {}; did you mean {}?", shown(key), nearest_key(key));
    for (const Assignment& earlier : assignments_) {
      if (earlier.key == key) throw InputError("{} is given twice; the first is in {}", key, earlier.origin);
    }
    assignments_.push_back({key, value_text(line.substr(sign + 1), *kind), place, folder_});
    list_is_open_ = is_list(*kind) && assignments_.back().value.ends_with(',');
  }

  std::filesystem::path folder_;
  std::string section_;
  bool started_ = false;
  bool list_is_open_ = false;
  std::vector<Assignment> assignments_;
};

}  // namespace

std::vector<Assignment> parse_settings_text(std::string_view text, const std::string& origin,
                                            const std::filesystem::path& folder) {
  const std::string decoded = decode_text(text, origin);
  IniParser parser(folder);
  std::string_view rest = decoded;
  for (int number = 1; !rest.empty(); ++number) {
    const std::string place = fmt::format("{}, line {}", origin, number);
    try {
      parser.read_line(take_line(rest), place);
    } catch (const InputError& error) {
      throw InputError("{}: {}", place, error.what());
    }
  }
  std::vector<Assignment> assignments = parser.take();
  if (!is_utf8(text)) std::ranges::for_each(assignments, keep_paths_on_disk);
  migrate_stored_settings(decoded, assignments);
  return assignments;
}

std::vector<Assignment> read_settings_file(const std::filesystem::path& path) {
  const std::string bytes = read_file_bytes(path, kMaxSettingsBytes);
  std::vector<Assignment> assignments =
      parse_settings_text(bytes, path.string(), std::filesystem::absolute(path).parent_path());
  if (assignments.empty()) log_warning(fmt::format("{} holds no settings", path.string()));
  return assignments;
}

}  // namespace ringscan
