#include <cmath>

#include "fuzz/harness.hpp"
#include "io/spectra/source.hpp"
#include "io/text/text_file.hpp"

// The first line is sky.unit, and the rest is the file.
void ringscan::fuzz(std::string_view bytes) {
  const std::string unit(take_line(bytes));
  const AngularSpectrum spectrum =
      interpret_spectrum(spectrum_table(decode_text(bytes, "fuzz.txt"), "fuzz.txt"), unit, {});
  promise(spectrum.lmax() >= 2 && (spectrum.ee.empty() || spectrum.te.size() == spectrum.tt.size()));
  for (const double power : spectrum.tt) promise(std::isfinite(power));
}
