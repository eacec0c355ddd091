#include <memory>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/fits/table.hpp"
#include "io/spectra/read_spectrum.hpp"
#include "io/spectra/source.hpp"
#include "io/text/text_file.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

NumberColumns fits_spectrum_table(const std::string& path) {
  const auto table = std::make_shared<FitsTable>(path);
  if (holds_healpix_map(*table)) throw InputError("{} is a map, not a spectrum; give it as sky.map", path);
  if (lower_case(table->keyword("CREATOR")).starts_with("cmbfast") && table->keyword("POLNORM").empty()) {
    log_warning(
        fmt::format("{}: without POLNORM, an old CMBFAST file may hold EE / 2, BB / 2 and TE / sqrt(2); "
                    "they are read as they stand",
                    path));
  }
  return {table, path, kMaxMultipole + 1};
}

}  // namespace

AngularSpectrum read_spectrum(const std::string& source, const std::string& unit,
                              const std::vector<std::string>& columns) {
  if (const std::optional<std::string_view> text = built_in_spectrum(source)) {
    return interpret_spectrum(spectrum_table(std::string(*text), source), "", {}, true);
  }
  return interpret_spectrum(FitsTable::recognises(source)
                                ? fits_spectrum_table(source)
                                : spectrum_table(decode_text(read_file_bytes(source), source), source),
                            unit, columns);
}

}  // namespace ringscan
