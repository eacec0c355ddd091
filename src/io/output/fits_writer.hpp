#pragma once

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "io/fits/handle.hpp"
#include "sphere/grids/grid.hpp"
#include "sphere/grids/map_resolution.hpp"

namespace ringscan {

/// Writes a nested HEALPix map piece by piece. The file gets its name, replacing any other, only once `close`
/// has succeeded. It makes no MPI call, and throws `Failure`.
class FitsWriter {
 public:
  enum class Type { float64, integer };

  FitsWriter(std::filesystem::path path, const Grid& grid, const std::vector<std::string>& columns,
             const std::string& unit, Type type = Type::float64);

  /// Adds the keywords for the resolution and the frequency to the header. Call it before `append`. A
  /// frequency of 0 is unknown and is left out.
  void add_resolution(const MapResolution& resolution, double frequency_ghz);
  /// Appends the next pixels, which have the shape (pixels, columns). NaN becomes UNSEEN, or 0 in integer
  /// columns.
  void append(std::span<const double> values);
  /// Finishes the file and gives it its name. Every pixel must have been appended.
  void close();

 private:
  /// Removes the unfinished file, even if the constructor throws.
  struct Partial {
    std::filesystem::path path;
    ~Partial() { std::remove(path.c_str()); }
  };

  void check(int status) const;

  std::filesystem::path path_;
  Partial partial_;
  Type type_;
  std::int64_t columns_;
  std::int64_t total_;  ///< The file takes this many values, over all columns.
  std::int64_t written_ = 0;
  FitsHandle handle_;
};

}  // namespace ringscan
