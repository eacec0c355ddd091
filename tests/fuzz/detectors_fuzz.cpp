#include "fuzz/harness.hpp"
#include "input/tables/detector_table.hpp"

void ringscan::fuzz(std::string_view bytes) {
  for (const Detector& detector :
       parse_detector_table(bytes, "fuzz.csv", {}, {"", {"*"}, {}}, 30).detectors) {
    promise(!detector.name.empty() && detector.beam.fwhm_arcmin > 0 && detector.noise.slope > 0 &&
            detector.net_uk_sqrt_s >= 0);
  }
}
