#pragma once

#include "io/hdf5/reader.hpp"
#include "io/hdf5/writer.hpp"
#include "sphere/grids/map_resolution.hpp"

namespace ringscan {

/// Writes the parts of a resolution that are known as attributes of the root.
inline void write_resolution(Hdf5Writer& file, const MapResolution& resolution) {
  if (resolution.fwhm_arcmin) file.set_attribute("beam_fwhm_arcmin", *resolution.fwhm_arcmin);
  if (resolution.has_pixel_window) file.set_attribute("pixel_window", *resolution.has_pixel_window ? 1 : 0);
  if (resolution.smearing_arcmin) file.set_attribute("smearing_arcmin", *resolution.smearing_arcmin);
}

inline MapResolution read_resolution(const Hdf5Reader& file) {
  const auto number = [&](const std::string& name) {
    return file.has_attribute(name) ? std::optional(file.number(name)) : std::nullopt;
  };
  const std::optional window = number("pixel_window");
  return {number("beam_fwhm_arcmin"), window ? std::optional(*window != 0) : std::nullopt,
          number("smearing_arcmin")};
}

}  // namespace ringscan
