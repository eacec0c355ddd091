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

/// These are the finest grids whose pixel numbers fit 32 bits with room to spare.
inline constexpr int kMaxNside = 8192;
inline constexpr int kMaxCubeResolution = 14;

/// HEALPix marks a pixel that has no value with this number.
inline constexpr double kUnseen = -1.6375e30;

/// A list of unit vectors, with one array for each component.
struct Directions {
  std::span<const double> x;
  std::span<const double> y;
  std::span<const double> z;
};

/// A pixelisation of the sphere, with nested numbers: the parent of pixel p is p / 4.
/// Directions are unit vectors in the grid's own frame.
struct Grid {
  GridKind kind = GridKind::healpix;
  /// This is HEALPix's Nside or the cube's resolution. An Nside that is no power of two has RING numbers.
  int level = 1;
  Frame frame = Frame::ecliptic;

  /// Returns the number of pixels along the edge of a face.
  std::int64_t side() const { return kind == GridKind::healpix ? level : std::int64_t{1} << (level - 1); }
  /// Returns the grid that has four pixels in each of this one's.
  Grid finer() const {
    Grid grid = *this;
    grid.level = kind == GridKind::healpix ? 2 * level : level + 1;
    return grid;
  }
  std::int64_t pixel_count() const { return (kind == GridKind::healpix ? 12 : 6) * side() * side(); }
  /// Returns the side of a square as large as a pixel, in radians.
  double pixel_size() const;
  /// Returns the name of the setting and of the file attribute that hold `level`.
  std::string_view level_name() const { return kind == GridKind::healpix ? "nside" : "resolution"; }

  std::int32_t pixel(Vec3 direction) const;
  /// Finds the pixel of each direction, as `pixel` does, but with vector instructions. A direction within
  /// rounding of an edge may fall on either side, depending on the instruction set but never on the ranks.
  void pixels(const Directions& directions, std::span<std::int32_t> numbers) const;
  Vec3 centre(std::int32_t pixel) const;

  bool operator==(const Grid&) const = default;
};

/// Marks every pixel of a HEALPix grid whose centre lies within `radius` radians of the centre of a marked
/// pixel. A mark is any value but 0.
void dilate_mask(const Grid& grid, double radius, std::span<std::uint8_t> marks);

/// Turns HEALPix's RING numbers into nested ones in place, and leaves negative numbers as they are.
void ring_to_nested(int nside, std::span<std::int32_t> pixels);

}  // namespace ringscan
