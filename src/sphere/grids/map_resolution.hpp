#pragma once

#include <optional>

namespace ringscan {

/// What has smoothed the sky in a map or a stream. What is not known is empty.
struct MapResolution {
  std::optional<double> fwhm_arcmin;
  /// Whether a pixel is the mean of the sky within it, and not the sky at its centre.
  std::optional<bool> has_pixel_window;
  std::optional<double> smearing_arcmin;  ///< The longest arc that a sample averages.

  bool operator==(const MapResolution&) const = default;
};

}  // namespace ringscan
