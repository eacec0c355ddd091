#pragma once

#include <array>

#include "io/maps/healpix_file.hpp"

namespace ringscan {

/// The Q and U of a map that has a table for each of I, Q and U, as HEALPix's cut-sky files do. Each table
/// lists its own pixels. It uses no MPI and throws `InputError`.
class PolarisationTables {
 public:
  /// Looks for Q and U among the tables after that of `intensity`, and reads only their headers.
  static std::optional<PolarisationTables> find(const HealpixFile& intensity);

  /// Returns the units that the tables of Q and U state.
  const std::array<std::string, 2>& units() const { return units_; }
  /// Tells whether U's table states the IAU's sign.
  bool follows_iau() const { return follows_iau_; }

  /// Reads Q and U into memory, multiplied by their `factors`. The returned sink takes I alone, and passes I,
  /// Q and U on to `take`, which must outlive it.
  PixelSink completing(std::span<const double> factors, const PixelSink& take) const;

 private:
  std::string path_;
  std::array<int, 2> tables_{1, 2};
  std::array<std::string, 2> units_;
  bool follows_iau_ = false;
};

}  // namespace ringscan
