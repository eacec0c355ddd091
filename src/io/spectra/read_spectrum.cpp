#include <cmath>
#include <memory>

#include "base/error.hpp"
#include "base/log.hpp"
#include "io/fits/table.hpp"
#include "io/spectra/read_spectrum.hpp"
#include "io/spectra/source.hpp"
#include "io/text/decode.hpp"
#include "io/text/words.hpp"

namespace ringscan {
namespace {

SpectrumSource fits_spectrum_source(const std::string& path) {
  const auto table = std::make_shared<FitsTable>(path);
  const std::int64_t length = table->length(table->columns().front());
  const double nside = parse_number(table->keyword("NSIDE")).value_or(0);
  if (!table->keyword("ORDERING").empty() && (static_cast<double>(length) == 12 * nside * nside ||
                                              lower_case(table->keyword("INDXSCHM")) == "explicit")) {
    throw InputError("{} is a map, not a spectrum; give it as sky.map", path);
  }
  if (length < 1 || length > kMaxMultipole + 1) {
    throw InputError("{} has {} multipoles, outside the limits of 1 to {}", path, length, kMaxMultipole + 1);
  }
  table->load();
  if (lower_case(table->keyword("CREATOR")).starts_with("cmbfast") && table->keyword("POLNORM").empty()) {
    log_warning(
        fmt::format("{}: without POLNORM, an old CMBFAST file may hold EE / 2, BB / 2 and TE / sqrt(2); "
                    "they are read as they stand",
                    path));
  }

  SpectrumSource source{path, true, table->columns().size(), {}, {}, {}, {}, {}};
  for (const FitsColumn& column : table->columns()) {
    source.names.push_back(column.name);
    source.units.push_back(column.unit);
  }
  source.place = [path](std::size_t row) { return fmt::format("{}, row {}", path, row + 1); };
  source.read = [table, length, place = source.place](std::size_t position) {
    const FitsColumn& column = table->columns()[position];
    if (table->length(column) != length) throw InputError("{}: its columns differ in length", table->path());
    std::vector<double> values(length);
    table->read(column, 0, values);
    for (std::size_t row = 0; row < values.size(); ++row) {
      if (std::isfinite(values[row])) continue;
      throw InputError("{}, column {}: not a finite number", place(row), shown(column.heading));
    }
    return values;
  };
  return source;
}

}  // namespace

AngularSpectrum read_spectrum(const std::string& source, const std::string& unit,
                              const std::vector<std::string>& columns) {
  if (const std::optional<std::string_view> text = built_in_spectrum(source)) {
    return interpret_spectrum(text_spectrum_source(*text, source), "", {}, true);
  }
  return interpret_spectrum(FitsTable::recognises(source)
                                ? fits_spectrum_source(source)
                                : text_spectrum_source(read_file_bytes(source), source),
                            unit, columns);
}

}  // namespace ringscan
