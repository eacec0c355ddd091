#include "io/tables/number_columns.hpp"

#include <cmath>

#include "base/error.hpp"
#include "io/text/words.hpp"

namespace ringscan {

NumberColumns::NumberColumns(TextTable text)
    : origin(text.origin()),
      rows(text.rows()),
      names(text.names()),
      units(text.units()),
      preamble(text.preamble()),
      header_doubt(text.header_doubt()) {
  if (rows == 0) throw InputError("{} has no rows", origin);
  names.resize(text.columns());
  units.resize(text.columns());
  const auto table = std::make_shared<TextTable>(std::move(text));
  place = [table](std::size_t row) { return table->place(row); };
  read = [table](std::size_t column) {
    constexpr double kLargest = 1e100;
    std::vector<double> values(table->rows());
    for (std::size_t row = 0; row < values.size(); ++row)
      values[row] = table->number(row, column, {-kLargest, kLargest});
    return values;
  };
}

NumberColumns::NumberColumns(const std::shared_ptr<FitsTable>& table, std::string name,
                             std::int64_t most_rows)
    : origin(std::move(name)), is_fits(true) {
  const std::int64_t length = table->length(table->columns().front());
  if (length < 1 || length > most_rows)
    throw InputError("{} has {} values in a column, outside the limits of 1 to {}", origin, length,
                     most_rows);
  rows = length;
  table->load();
  for (const FitsColumn& column : table->columns()) {
    names.push_back(column.name);
    units.push_back(column.unit);
  }
  place = [file = origin](std::size_t row) { return fmt::format("{}, row {}", file, row + 1); };
  read = [table, length, place_of = place](std::size_t position) {
    const FitsColumn& column = table->columns()[position];
    if (table->length(column) != length) throw InputError("{}: its columns differ in length", table->path());
    std::vector<double> values(length);
    table->read(column, 0, values);
    for (std::size_t row = 0; row < values.size(); ++row) {
      if (std::isfinite(values[row])) continue;
      throw InputError("{}, column {}: not a finite number", place_of(row), shown(column.heading));
    }
    return values;
  };
}

bool holds_healpix_map(const FitsTable& table) {
  const double nside = parse_number(table.keyword("NSIDE")).value_or(0);
  const bool is_whole_sky = static_cast<double>(table.length(table.columns().front())) == 12 * nside * nside;
  return !table.keyword("ORDERING").empty() &&
         (is_whole_sky || lower_case(table.keyword("INDXSCHM")) == "explicit");
}

}  // namespace ringscan
