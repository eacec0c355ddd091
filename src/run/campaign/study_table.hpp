#pragma once

#include "io/text/summary.hpp"
#include "run/campaign/study.hpp"

namespace ringscan {

/// Returns the comparison of the cases, as study.json holds it.
Summary compare_cases(const std::vector<FinishedCase>& cases);

std::string comparison_csv(const Summary& comparison);
std::string comparison_table(const Summary& comparison);

}  // namespace ringscan
