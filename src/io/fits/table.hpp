#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "base/slab.hpp"
#include "io/fits/handle.hpp"

namespace ringscan {

class Unpacker;

struct FitsColumn {
  int number = 0;       ///< CFITSIO numbers the columns from 1.
  std::string heading;  ///< This is TTYPE as the file spells it.
  std::string name;     ///< This is the heading as `column_name` gives it.
  std::string unit;
  std::int64_t per_row = 0;
  int type = 0;  ///< This is CFITSIO's code for the type, such as TDOUBLE.
};

/// One table of a FITS file, plain or gzipped. The path is only a path: CFITSIO's URLs, filters and pipes do
/// not apply. The constructor reads the headers alone. It uses no MPI and throws `InputError`.
class FitsTable {
 public:
  static constexpr std::int64_t kMaxUnpackedBytes = 16'000'000'000;

  /// Tells whether the file starts as FITS does, whatever its name.
  static bool recognises(const std::string& path);

  /// Returns the EXTNAME of each of the file's tables, or "" for one that has none.
  static std::vector<std::string> table_names(const std::string& path);

  /// `index` counts the file's tables from 0, and skips its images.
  explicit FitsTable(std::string path, int index = 0);
  FitsTable(const FitsTable&) = delete;
  FitsTable& operator=(const FitsTable&) = delete;

  const std::string& path() const { return path_; }
  const std::vector<FitsColumn>& columns() const { return columns_; }
  std::int64_t length(const FitsColumn& column) const { return rows_ * column.per_row; }
  /// Returns a keyword of the table, or else of the primary header, without quotes. It is "" if absent.
  std::string keyword(const std::string& name) const;
  /// Returns the unit in square brackets with which a keyword's comment begins, or "" if there is none.
  std::string keyword_unit(const std::string& name) const;
  /// Tells whether the file has another table after this one.
  bool has_next() const;

  /// Refuses a file that lacks some of the table's bytes, and unpacks a gzipped one. Call it before `read`.
  void load();
  /// Serves in place of `load` for a single pass through the table. It makes the rows with these elements of
  /// a column readable, and holds no others of a gzipped file. Each call must start where the last one ended.
  void load_part(const FitsColumn& column, Slab elements);
  /// Reads values from element `first` on, counting through the rows from 0. An undefined value becomes NaN.
  void read(const FitsColumn& column, std::int64_t first, std::span<double> values) const;
  /// Reads the string in each row of a column, without the blanks around it.
  std::vector<std::string> read_texts(const FitsColumn& column) const;

 private:
  void open();
  void move_to_next_table(Unpacker& unpacker);
  void unpack(double bytes);
  void require_unpackable(double bytes) const;
  void require_rows(std::int64_t rows, double data_bytes) const;
  std::int64_t row_bytes() const;
  std::int64_t data_byte() const;
  std::int64_t end_byte() const;
  void read_keywords();
  void read_columns();
  void check(int status, std::string_view action) const;

  std::string path_;
  int index_ = 0;
  bool gzipped_ = false;
  std::string unpacked_;
  /// CFITSIO keeps pointers to these two members while it reads `unpacked_`, so a table cannot be moved.
  void* unpacked_start_ = nullptr;
  std::size_t unpacked_size_ = 0;
  FitsHandle file_;
  std::map<std::string, std::string> keywords_, keyword_units_;
  std::vector<FitsColumn> columns_;
  std::int64_t rows_ = 0;
  /// `load_part` takes a gzipped file's bytes from here, and keeps `held_rows_` after the header in
  /// `unpacked_`.
  std::function<std::string(std::int64_t count)> next_bytes_;
  Slab held_rows_;
};

}  // namespace ringscan
