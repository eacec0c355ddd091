#pragma once

#include <cmath>

#include "io/maps/sky_files.hpp"

namespace ringscan {

/// A whole map, put together from the pieces in which its file is read.
struct WholeMap {
  Grid grid;
  int components = 1;
  TemperatureScale scale = TemperatureScale::cmb;
  Array<float> values;  ///< The shape is (pixels, components), and a missing value is NaN.
};

inline WholeMap read_sky_map(const SkyRequest& request) {
  const int components = request.polarised ? 3 : 1;
  Array<float> map(Grid{GridKind::healpix, read_map_nside(request.path)}.pixel_count() * components, NAN);
  const MapHeader header =
      read_sky_map(request, [&](std::span<const int32_t> pixels, std::span<const float> values) {
        for (std::size_t i = 0; i < values.size(); ++i)
          map.at(pixels[i / components] * components + i % components) = values[i];
      });
  return {header.grid, components, header.scale, std::move(map)};
}

/// Reads a mask as a map that is 1 where the sky is kept, and 0 elsewhere.
inline WholeMap read_whole_mask(const std::string& path, std::optional<Frame> frame,
                                const std::string& column = "") {
  const CrossingMask mask = read_mask(path, frame, column);
  Array<float> map(mask.grid.pixel_count());
  for (std::size_t p = 0; p < map.size(); ++p)
    map[p] = static_cast<float>(mask.words[p / 64] >> (p % 64) & 1);
  return {mask.grid, 1, TemperatureScale::cmb, std::move(map)};
}

}  // namespace ringscan
