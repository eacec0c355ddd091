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
  int number = 0;       ///< From 1.
  std::string heading;  ///< As in the file.
  std::string name;     ///< As `column_name` gives it.
  std::string unit;
  std::int64_t per_row = 0;
  int type = 0;  ///< CFITSIO's code.
};

/// One table of a FITS file, plain or gzipped. The path is only a path: CFITSIO's URLs, filters and
/// pipes do not apply. Constructing reads the headers alone. No MPI; throws `InputError`.
class FitsTable {
 public:
  static constexpr std::int64_t kMaxUnpackedBytes = 16'000'000'000;

  /// Whether the file starts as FITS does, whatever its name.
  static bool recognises(const std::string& path);

  /// The EXTNAME of each of the file's tables, or "" where it has none.
  static std::vector<std::string> table_names(const std::string& path);

  /// `index` counts the file's tables from 0, and skips its images.
  explicit FitsTable(std::string path, int index = 0);
  FitsTable(const FitsTable&) = delete;
  FitsTable& operator=(const FitsTable&) = delete;

  const std::string& path() const { return path_; }
  const std::vector<FitsColumn>& columns() const { return columns_; }
  std::int64_t length(const FitsColumn& column) const { return rows_ * column.per_row; }
  /// A keyword of the table, or else of the primary header, without quotes. Empty if absent.
  std::string keyword(const std::string& name) const;
  /// The unit that a keyword's comment begins with, in square brackets. Empty if there is none.
  std::string keyword_unit(const std::string& name) const;
  /// Whether another table follows this one.
  bool has_next() const;

  /// Refuses a file that lacks some of the table's bytes, and unpacks a gzipped one. Call it before `read`.
  void load();
  /// In place of `load`, for one pass through the table: makes the rows with these elements of a column
  /// readable. Of a gzipped file only they are held. Each call starts where the last one ended.
  void load_part(const FitsColumn& column, Slab elements);
  /// Values from element `first` on, counting through the rows from 0. Undefined ones are NaN.
  void read(const FitsColumn& column, std::int64_t first, std::span<double> values) const;
  /// A column of strings, one for each row, without the blanks around them.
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
  /// CFITSIO keeps the addresses of these two.
  void* unpacked_start_ = nullptr;
  std::size_t unpacked_size_ = 0;
  FitsHandle file_;
  std::map<std::string, std::string> keywords_, keyword_units_;
  std::vector<FitsColumn> columns_;
  std::int64_t rows_ = 0;
  /// Of `load_part`: the gzipped file's next bytes, and the rows that follow the header in `unpacked_`.
  std::function<std::string(std::int64_t count)> next_bytes_;
  Slab held_rows_;
};

}  // namespace ringscan
