#pragma once

#include <optional>
#include <variant>

#include "sphere/grids/grid.hpp"
#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// A Gaussian sky that is drawn from a spectrum, in the map's frame.
struct DrawnSky {
  AngularSpectrum spectrum;
  std::uint64_t seed = 1;
  std::uint32_t realisation = 0;
};

/// This rank's even slab of a map.
struct SkySlab {
  Grid grid;
  int components = 1;
  Array<float> values;  ///< They have the shape (pixels, components), and are NaN in holes.
};

/// What the beams look at. A sky of a_lm is in the map's frame.
struct Sky {
  std::variant<std::monostate, DrawnSky, HarmonicsSource, SkySlab> model;
  double to_units = 1;  ///< The factor from the sky's kelvins to the mission's.

  /// Returns the sky's a_lm, or nothing for a sky of pixels. If `polarised` is asked for, a file must have
  /// been read with its E and B.
  std::optional<HarmonicsSource> harmonics(bool polarised) const {
    if (const auto* drawn = std::get_if<DrawnSky>(&model))
      return drawn_source(drawn->spectrum, std::max(2, drawn->spectrum.lmax()), polarised, drawn->seed,
                          drawn->realisation);
    const auto* source = std::get_if<HarmonicsSource>(&model);
    if (source == nullptr) return std::nullopt;
    return HarmonicsSource{source->lmax, polarised ? 3 : 1, source->fill};
  }
};

/// What is known of a sky before it is read.
struct SkySize {
  enum class Kind { none, drawn, harmonics, map };
  Kind kind = Kind::none;
  int lmax = 0;         ///< The highest multipole of a sky that is drawn or read as a_lm.
  int nside = 0;        ///< The Nside of a sky that is read as pixels.
  bool turned = false;  ///< The file's a_lm are in another frame than the map.
};

}  // namespace ringscan
