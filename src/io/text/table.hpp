#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/text/column_unit.hpp"
#include "io/text/range.hpp"

namespace ringscan {

/// Rows of equal length from a text file, as a person or a spreadsheet wrote it; docs/tables.md lists the
/// forms. No MPI; throws `InputError`, naming the line.
class TextTable {
 public:
  static constexpr std::size_t kMaxColumns = 1000;
  static constexpr std::size_t kMaxCells = 10'000'000;

  /// Says whether the caller knows a column name, which is how the header is told from titles and comments.
  using KnownColumn = std::function<bool(const std::string&)>;

  TextTable(std::string_view bytes, std::string origin, const KnownColumn& is_known);

  /// A column that comes from elsewhere, such as a FITS file.
  struct Cells {
    std::string name;
    std::string unit;
    std::vector<std::string> texts;
  };
  /// There must be a column, and all of one length.
  TextTable(const std::vector<Cells>& columns, std::string origin);

  const std::string& origin() const { return origin_; }
  /// As `column_name` gives them. Empty if the file has no header.
  const std::vector<std::string>& names() const { return names_; }
  /// What the file states apart from the names, as written: one for each column, or none.
  const std::vector<std::string>& units() const { return units_; }
  /// The unit in a column's name or under it; empty if a `dimension` is left without one. A unit that is
  /// unknown, of another dimension or against the name's is an error.
  std::optional<ColumnUnit> unit(std::size_t column, Dimension dimension) const;
  /// The titles and comments above the data.
  const std::string& preamble() const { return preamble_; }
  std::size_t rows() const { return lines_.size(); }
  std::size_t columns() const { return columns_; }

  /// The column with one of these names. Two such columns are an error.
  std::optional<std::size_t> find(std::initializer_list<std::string_view> names) const;
  /// Warns of the columns that are not `known`, and refuses one that looks like a slip for a known one.
  void report_unknown_columns(const std::vector<std::string>& known) const;

  const std::string& text(std::size_t row, std::size_t column) const {
    return cells_[row * columns_ + column];
  }
  bool is_empty(std::size_t row, std::size_t column) const;
  double number(std::size_t row, std::size_t column, Range range = {-1e300, 1e300}) const;
  std::int64_t integer(std::size_t row, std::size_t column, Range range) const;

  /// "file, line 7" and "file, line 7, column x".
  std::string place(std::size_t row) const;
  std::string place(std::size_t row, std::size_t column) const;

 private:
  void add_row(std::vector<std::string> cells, int line);

  std::string origin_;
  std::string preamble_;
  std::vector<std::string> names_;
  std::vector<std::string> units_;
  std::string_view row_noun_ = "line";
  std::size_t columns_ = 0;
  std::vector<std::string> cells_;
  std::vector<int> lines_;
  bool decimal_comma_ = false;  ///< Some number has a comma that can only be a decimal mark.
  bool decimal_point_ = false;
  bool semicolons_ = false;
};

/// Whether a cell is blank, "-" or "NA".
bool is_empty_cell(std::string_view cell);

/// A heading in lower case with its words joined by "_": "Theta (deg)" is theta_deg, CLASS's "2:TT" is tt.
std::string column_name(std::string_view heading);

}  // namespace ringscan
