#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/array.hpp"
#include "io/fits/table.hpp"

namespace ringscan {

/// Takes some pixels of a map, numbered as `Grid` does, with values of shape (pixels, columns). NaN stands
/// for a value that the file marks as missing. No pixel comes twice; those of a partial file may never come.
using PixelSink = std::function<void(std::span<const int32_t> pixels, std::span<const float> values)>;

/// A map in a HEALPix FITS table, whole or partial, in RING or NESTED order. It uses no MPI and throws
/// `InputError`.
class HealpixFile {
 public:
  /// Reads and checks the header alone. `table` counts the file's tables from 0.
  explicit HealpixFile(const std::string& path, int table = 0);

  const FitsTable& table() const { return table_; }
  int nside() const { return nside_; }
  /// Returns the columns of values, without that of the pixel numbers. There is at least one.
  const std::vector<FitsColumn>& columns() const { return columns_; }
  /// Describes the map for the log, as in "Nside 32, RING, partial".
  std::string layout() const;

  /// Passes once through the file, a piece at a time, and multiplies each column by its factor.
  void read(std::span<const FitsColumn> columns, std::span<const double> factors, const PixelSink& take);

 private:
  void find_pixel_column();
  void read_nside();
  void check_length();
  void read_pixels(int64_t first, std::span<int32_t> pixels, std::vector<bool>& seen) const;

  FitsTable table_;
  std::vector<FitsColumn> columns_;
  std::optional<FitsColumn> pixel_column_;
  int nside_ = 0;
  bool nested_ = false;
  int64_t length_ = 0;
  int64_t first_pixel_ = 0;
};

}  // namespace ringscan
