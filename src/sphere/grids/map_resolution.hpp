#pragma once

#include <optional>

namespace ringscan {

/// Describes what has smoothed the sky in a map or a stream. A member is empty if its value is not known.
struct MapResolution {
  std::optional<double> fwhm_arcmin;
  /// This is true if a pixel holds the mean of the sky within it, and false if it holds the sky at its
  /// centre.
  std::optional<bool> has_pixel_window;
  std::optional<double> smearing_arcmin;  ///< This is the longest arc that a sample averages.

  bool operator==(const MapResolution&) const = default;
};

}  // namespace ringscan
