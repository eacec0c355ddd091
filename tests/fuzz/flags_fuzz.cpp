#include "fuzz/harness.hpp"
#include "io/tables/flag_table.hpp"

void ringscan::fuzz(std::string_view bytes) {
  constexpr int64_t kRings = 4320;
  const std::vector<Detector> detectors = {{"A1", 0, {}, 1, {}}, {"B1", 1, {}, 1, {}}};
  for (const FlagRule& rule : parse_flag_table(bytes, "fuzz.csv", {kRings, 100, detectors})) {
    promise(rule.rings.begin < rule.rings.end && overlap(rule.rings, {0, kRings}) == rule.rings);
    promise(rule.samples.begin < rule.samples.end && overlap(rule.samples, {0, 100}) == rule.samples);
    promise(rule.detector < 2 && rule.noise_factor > 0);
  }
}
