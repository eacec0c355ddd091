#pragma once

#include <optional>
#include <variant>

#include "sphere/grids/grid.hpp"
#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// A Gaussian sky, in the map's frame.
struct DrawnSky {
  AngularSpectrum spectrum;
  std::uint64_t seed = 1;
  std::uint32_t realisation = 0;
};

/// This rank's even slab of a map.
struct SkySlab {
  Grid grid;
  int components = 1;
  Array<float> values;  ///< Shape (pixels, components); NaN where there is none.
};

/// What the beams look at. a_lm are in the map's frame.
struct Sky {
  std::variant<std::monostate, DrawnSky, HarmonicsSource, SkySlab> model;
  double to_units = 1;  ///< From its kelvins to the mission's.

  /// Empty unless the sky is drawn or read as a_lm. A file must have been read with its E and B, if they
  /// are asked for.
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
  int lmax = 0;         ///< Of the first two.
  int nside = 0;        ///< Of a map.
  bool turned = false;  ///< a_lm are in another frame than the map.
};

}  // namespace ringscan
