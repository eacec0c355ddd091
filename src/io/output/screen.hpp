#pragma once

#include <filesystem>
#include <string>

#include "io/text/summary.hpp"

namespace ringscan {

/// Writes to standard output, and throws `Failure` if that fails.
void print_result(const std::string& text);

/// A line with its value in the second column.
std::string labelled(const std::string& label, const std::string& value);

/// An estimator of a summary, with its standard error where it has one, or a dash.
std::string estimate_text(const Summary& summary, const std::string& name, int decimals);

/// What a person wants to see of summary.json, laid out like the paper's tables.
std::string summary_table(const Summary& summary, const std::filesystem::path& folder);

}  // namespace ringscan
