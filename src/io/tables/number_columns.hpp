#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "io/fits/table.hpp"
#include "io/text/table.hpp"

namespace ringscan {

/// The columns of numbers in a text or FITS table, for readers that take either. It uses no MPI and throws
/// `InputError`.
struct NumberColumns {
  /// A table without rows is refused.
  explicit NumberColumns(TextTable text);
  /// A table with more than `most_rows` values in a column is refused. `name` stands for it in messages.
  NumberColumns(const std::shared_ptr<FitsTable>& table, std::string name, std::int64_t most_rows);

  std::string origin;
  bool is_fits = false;
  std::size_t rows = 0;
  /// Each column has an entry in both lists, which is "" where the file states nothing.
  std::vector<std::string> names, units;
  /// These two are those of `TextTable`, and are empty for a FITS table.
  std::string preamble, header_doubt;
  /// Reads a column of finite numbers. Columns that are never read may hold anything.
  std::function<std::vector<double>(std::size_t column)> read;
  /// Names a row for a message.
  std::function<std::string(std::size_t row)> place;
};

/// Tells whether the header is that of a HEALPix map, which a user may give in the place of another table.
bool holds_healpix_map(const FitsTable& table);

}  // namespace ringscan
