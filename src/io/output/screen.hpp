#pragma once

#include <filesystem>
#include <string>

#include "io/text/summary.hpp"

namespace ringscan {

/// Writes to standard output, and throws `Failure` if that fails.
void print_result(const std::string& text);

/// Returns a line with the label in its first column and the value in its second.
std::string labelled(const std::string& label, const std::string& value);

/// Returns one of a summary's estimators as text, with its standard error if it has one. A missing value
/// gives a dash.
std::string estimate_text(const Summary& summary, const std::string& name, int decimals);

/// Returns the figures of summary.json that a person wants on the screen, laid out like the tables in
/// docs/paper.md.
std::string summary_table(const Summary& summary, const std::filesystem::path& folder);

}  // namespace ringscan
