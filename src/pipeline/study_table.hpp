#pragma once

#include "analysis/ensemble.hpp"
#include "io/summary.hpp"
#include "pipeline/commands.hpp"

namespace ringscan {

/// A finished case of a study. Its ensemble has only its estimators left.
struct FinishedCase {
  std::string name;
  std::string folder;  ///< Within the study's.
  const StudyCase* definition = nullptr;
  Summary summary;
  Ensemble ensemble;
};

/// The comparison, as study.json holds it.
Summary compare_cases(const std::vector<FinishedCase>& cases);

std::string comparison_csv(const Summary& comparison);
std::string comparison_table(const Summary& comparison);

}  // namespace ringscan
