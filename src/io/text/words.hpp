#pragma once

#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// Words, numbers and quotes as people type them.
namespace ringscan {

/// Also removes no-break and zero-width spaces.
std::string_view trim(std::string_view text);
std::string lower_case(std::string_view text);
std::string join(std::span<const std::string> words, std::string_view separator = ", ");
bool is_among(std::string_view word, std::initializer_list<std::string_view> words);

/// The user's text for a message: in quotes, on one line and of bounded length.
std::string shown(std::string_view text);

/// A finite number, with a decimal point or comma, and an exponent in E or Fortran's D.
std::optional<double> parse_number(std::string_view text);
/// Whether `mark` could be a thousands separator, as in 4,320 but not in 0,125 or 4,32.
bool may_be_thousands(std::string_view text, char mark);
/// true, yes, on or 1; false, no, off or 0.
std::optional<bool> parse_boolean(std::string_view text);

/// Edits, counting a swap of neighbours as one, that turn one word into the other.
int edit_distance(std::string_view a, std::string_view b);
std::string nearest_word(std::string_view word, std::span<const std::string> candidates);

/// If `text` starts with a quote, removes the quoted part from it and returns what was inside. Backslash
/// escapes work within "double" quotes only. Throws `InputError` if the quote is not closed.
std::optional<std::string> take_quoted(std::string_view& text);
/// The inverse of `take_quoted`, for any bytes. Plain words stay as they are; the rest is `printable`.
std::string quote_if_needed(std::string_view text);
/// The items of a list, each quoted or not, that any of `separators` divide. Empty items are dropped.
std::vector<std::string> split_list(std::string_view text, std::string_view separators = ",; \t");
/// The same for items that hold no comma, so that quotes around the whole list do no harm.
std::vector<std::string> split_names(std::string_view text);
/// The inverse of `split_list`.
std::string list_text(std::span<const std::string> items);

}  // namespace ringscan
