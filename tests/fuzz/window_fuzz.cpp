#include <cmath>

#include "fuzz/harness.hpp"
#include "io/maps/window_reader.hpp"

void ringscan::fuzz(std::string_view bytes) {
  const BeamHarmonics beam = parse_beam_window(bytes, "fuzz.txt");
  promise(beam.lmax >= 2 && beam.values.size() == beam.index(3, 0, 0));
  promise(std::abs(beam.at(0, 0, 0) - 1.0) < 1e-6);
  for (const std::complex<float> value : beam.values) promise(std::isfinite(std::abs(value)));
}
