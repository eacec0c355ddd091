#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "io/text/range.hpp"
#include "run/settings/reader.hpp"

namespace ringscan {

/// Ties one member of `Settings` to its text.
struct Field {
  ValueKind kind;
  std::string accepts;  ///< For the help: "from 0 to 180", "ml, pairs".
  /// Throws `InputError` with the reason alone; the caller says where.
  std::function<void(const Assignment&)> read;
  /// Empty for a key that is not in force.
  std::function<std::string()> write;
};

Field real_field(double& value, Range range);
/// Not in force while it is empty.
Field real_field(std::optional<double>& value, Range range);
Field reals_field(std::vector<double>& values, Range range, std::size_t most);
Field integer_field(int& value, Range range);
Field seed_field(std::uint64_t& value);
Field boolean_field(bool& value);
Field text_field(std::string& value);
Field path_field(std::string& value);
Field names_field(std::vector<std::string>& values);
/// A name with * or ? that is no file stands for the files that match it, in alphabetical order.
Field paths_field(std::vector<std::string>& values);
Field frame_field(std::optional<Frame>& value);

/// The position of the user's word in `names`, in any letter case, with - and _ alike.
std::size_t choose(const std::string& word, const std::vector<std::string>& names);
Field choice_field(std::vector<std::string> names, std::function<void(std::size_t)> set,
                   std::function<std::size_t()> get);

/// `names` are in the order of the enumeration's values.
template <class Enum>
Field choice_field(Enum& value, std::vector<std::string> names) {
  return choice_field(
      std::move(names), [&value](std::size_t chosen) { value = static_cast<Enum>(chosen); },
      [&value] { return static_cast<std::size_t>(value); });
}

/// The same field, written only while `in_force` holds.
Field only_if(std::function<bool()> in_force, Field field);
/// The same field, with the word "auto" for 0.
Field zero_is_auto(Field field);

std::string absolute_path(const std::string& path, const std::filesystem::path& folder);

}  // namespace ringscan
