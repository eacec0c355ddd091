#pragma once

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "formats/fits/handle.hpp"
#include "sky/grid.hpp"

namespace ringscan {

/// What has smoothed the sky in a map. What is not known is empty.
struct MapResolution {
  std::optional<double> fwhm_arcmin;
  /// Whether a pixel is the mean of the sky within it, and not the sky at its centre.
  std::optional<bool> has_pixel_window;
  std::optional<double> smearing_arcmin;  ///< The longest arc that a sample averages.
  std::optional<double> frequency_ghz;

  bool operator==(const MapResolution&) const = default;
};

/// Writes a nested HEALPix map piece by piece. The file gets its name, replacing any other, only once
/// `close` has succeeded. No MPI; throws `Failure`.
class FitsWriter {
 public:
  enum class Type { float64, integer };

  FitsWriter(std::filesystem::path path, const Grid& grid, const std::vector<std::string>& columns,
             const std::string& unit, Type type = Type::float64);

  /// Adds its keywords to the header, before any pixel.
  void state(const MapResolution& resolution);
  /// The next pixels, shape (pixels, columns). NaN becomes UNSEEN, or 0 in integer columns.
  void append(std::span<const double> values);
  /// Every pixel must have been appended.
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
  std::int64_t total_;  ///< Values, over all columns.
  std::int64_t written_ = 0;
  FitsHandle handle_;
};

}  // namespace ringscan
