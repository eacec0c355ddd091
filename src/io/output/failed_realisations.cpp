#include "io/output/failed_realisations.hpp"

#include <cmath>

namespace ringscan {

FailedRealisations failures_in(const Summary& description) {
  FailedRealisations failures;
  for (const std::string& k : description.keys("failures")) {
    const std::string entry = "failures/" + k;
    failures[std::llround(description.number(entry + "/realisation"))] = description.text(entry + "/reason");
  }
  return failures;
}

void describe(const FailedRealisations& failures, Summary& description) {
  description.set_count("failed_realisations", std::ssize(failures));
  description.set("failures", std::vector<double>());
  int row = 0;
  for (const auto& [realisation, reason] : failures) {
    const std::string entry = fmt::format("failures/{}", row++);
    description.set_count(entry + "/realisation", realisation);
    description.set(entry + "/reason", reason);
  }
}

FailedRealisations gather_failures(const Comm& comm, FailedRealisations& of_group, bool reports) {
  const FailedRealisations mine = std::exchange(of_group, {});
  if (!comm.any(!mine.empty())) return {};
  std::vector<int64_t> numbers;
  std::string reasons;
  for (const auto& [realisation, reason] : reports ? mine : FailedRealisations()) {
    numbers.push_back(realisation);
    reasons += reason + '\0';
  }
  const std::vector<char> all_reasons = comm.concatenate<char>(reasons);
  const char* next = all_reasons.data();
  FailedRealisations all;
  for (const int64_t realisation : comm.concatenate<int64_t>(numbers))
    next += (all[realisation] = next).size() + 1;
  return all;
}

}  // namespace ringscan
