#pragma once

#include <array>

#include "io/maps/healpix_file.hpp"

namespace ringscan {

/// The Q and U of a map that has a table for each of I, Q and U, as HEALPix's cut-sky files do. Each table
/// lists its own pixels. No MPI; throws `InputError`.
class PolarisationTables {
 public:
  /// From the headers alone. Empty unless the tables after that of `intensity` are its Q and U.
  static std::optional<PolarisationTables> find(const HealpixFile& intensity);

  /// Those that the two tables state.
  const std::array<std::string, 2>& units() const { return units_; }
  /// Whether U's table states the IAU's sign.
  bool follows_iau() const { return follows_iau_; }

  /// Reads both tables, times their `factors`, and holds them. The result takes I alone, and passes I, Q and
  /// U on to `take`, which must outlive it.
  PixelSink completing(std::span<const double> factors, const PixelSink& take) const;

 private:
  std::string path_;
  std::array<int, 2> tables_{1, 2};
  std::array<std::string, 2> units_;
  bool follows_iau_ = false;
};

}  // namespace ringscan
