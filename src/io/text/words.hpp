#pragma once

#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// These functions handle words, numbers, quotes and lists as people type them.
namespace ringscan {

/// Removes white space from both ends, including no-break and zero-width spaces.
std::string_view trim(std::string_view text);
/// Lowers the ASCII letters and leaves all other characters as they are.
std::string lower_case(std::string_view text);
std::string join(std::span<const std::string> words, std::string_view separator = ", ");
bool is_among(std::string_view word, std::initializer_list<std::string_view> words);

/// Reduces a heading or a unit to lower-case words joined by "_". "Theta (deg)" becomes theta_deg, and
/// CLASS's "2:TT" becomes tt. Foreign letters stay, so that a garbled prefix cannot turn uK into K.
std::string column_name(std::string_view heading);
/// Tells whether any of `words` is a whole word of `name`, which `column_name` has made.
bool has_word(std::string_view name, std::initializer_list<std::string_view> words);

/// Prepares a user's text for a message: in quotes, on one line and of bounded length.
std::string shown(std::string_view text);

/// Reads a finite number, with a decimal point or comma, and an exponent in E or in Fortran's D.
std::optional<double> parse_number(std::string_view text);
/// Tells whether `mark` could be a thousands separator, as in 4,320 but not in 0,125 or 4,32.
bool may_be_thousands(std::string_view text, char mark);
/// Reads true, yes, on and 1 as true, and false, no, off and 0 as false, in any letter case.
std::optional<bool> parse_boolean(std::string_view text);

/// Counts the edits that turn one word into the other. A swap of two neighbours is one edit.
int edit_distance(std::string_view a, std::string_view b);
/// Returns the candidate with the least `edit_distance` from `word`, or "" if there are no candidates.
std::string nearest_word(std::string_view word, std::span<const std::string> candidates);

/// If `text` starts with a quote, removes the quoted part from it and returns what was inside. Backslash
/// escapes work within "double" quotes only. Throws `InputError` if the quote is not closed.
std::optional<std::string> take_quoted(std::string_view& text);
/// Quotes and escapes any bytes so that `take_quoted` reads them back. A plain word is left without quotes.
std::string quote_if_needed(std::string_view text);
/// Splits a list at any of `separators`. An item may be quoted, and empty items are dropped.
std::vector<std::string> split_list(std::string_view text, std::string_view separators = ",; \t");
/// Splits a list of names that hold no comma, so that quotes around the whole list do no harm.
std::vector<std::string> split_names(std::string_view text);
/// Writes a list so that `split_list` reads it back.
std::string list_text(std::span<const std::string> items);

}  // namespace ringscan
