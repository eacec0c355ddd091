#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "base/vec3.hpp"
#include "sphere/grids/frame.hpp"

namespace ringscan {

enum class GridKind { healpix, cube };

inline std::string_view name_of(GridKind kind) {
  return kind == GridKind::healpix ? "healpix" : "cube";
}

/// The finest grids whose pixel numbers fit 32 bits with room to spare.
inline constexpr int kMaxNside = 8192;
inline constexpr int kMaxCubeResolution = 14;

/// HEALPix's mark of a pixel without a value.
inline constexpr double kUnseen = -1.6375e30;

/// Unit vectors, one array for each component.
struct Directions {
  std::span<const double> x;
  std::span<const double> y;
  std::span<const double> z;
};

/// A pixelisation of the sphere, with nested numbers: the parent of pixel p is p / 4.
/// Directions are unit vectors in the grid's own frame.
struct Grid {
  GridKind kind = GridKind::healpix;
  int level = 1;  ///< Nside or the COBE cube's resolution. Any Nside but a power of two has RING numbers.
  Frame frame = Frame::ecliptic;

  /// Pixels along the edge of a face.
  std::int64_t side() const { return kind == GridKind::healpix ? level : std::int64_t{1} << (level - 1); }
  /// The grid that has four pixels in each of this one's.
  Grid finer() const {
    Grid grid = *this;
    grid.level = kind == GridKind::healpix ? 2 * level : level + 1;
    return grid;
  }
  std::int64_t pixel_count() const { return (kind == GridKind::healpix ? 12 : 6) * side() * side(); }
  /// The side of a square as large as a pixel, in radians.
  double pixel_size() const;
  /// The setting and the file attribute that hold `level`.
  std::string_view level_name() const { return kind == GridKind::healpix ? "nside" : "resolution"; }

  std::int32_t pixel(Vec3 direction) const;
  /// The vectorised twin of `pixel`.
  void pixels(const Directions& directions, std::span<std::int32_t> numbers) const;
  Vec3 centre(std::int32_t pixel) const;

  bool operator==(const Grid&) const = default;
};

/// Also marks the pixels of a HEALPix grid whose centres lie within `radius` radians of a marked pixel's.
void widen_marks(const Grid& grid, double radius, std::span<std::uint8_t> marks);

/// Renumbers HEALPix pixels in place; negative ones stay.
void ring_to_nested(int nside, std::span<std::int32_t> pixels);

}  // namespace ringscan
