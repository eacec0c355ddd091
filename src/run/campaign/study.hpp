#pragma once

#include "run/campaign/monte_carlo.hpp"

namespace ringscan {

struct StudyCase {
  std::string file;                                         ///< The stem of its .ini file, if it has one.
  std::vector<std::pair<std::string, std::string>> varied;  ///< Its key and value from each --vary.
  Settings settings;
};
/// A finished case of a study. Its ensemble has only its estimators left.
struct FinishedCase {
  std::string name;
  std::string folder;  ///< Within the study's.
  const StudyCase* definition = nullptr;
  Summary summary;
  Ensemble ensemble;
  bool waits = false;  ///< As in `MonteCarloResult`.
};

/// Names each case and gives it a folder of its own, in the first one's output.dir.
std::vector<FinishedCase> name_cases(std::vector<StudyCase>& cases);
/// A study may be run again, or with more cases. Anything else would replace results. Collective.
void require_same_study(const Comm& comm, const OutputFolder& folder, const std::vector<FinishedCase>& cases);
/// Runs the Monte Carlo of each case. Those that can share a scan follow each other. A case in which every
/// realisation fails is an error, but only once the others are done. Collective.
void run_cases(const Comm& comm, const InputCopies& inputs, const OutputFolder& folder,
               std::vector<FinishedCase>& cases);

}  // namespace ringscan
