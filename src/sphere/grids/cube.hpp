#pragma once

#include <cstdint>

#include "base/vec3.hpp"

// This is the geometry of COBE's quadrilateralised spherical cube. Faces 0 to 5 are centred on +Z, +X, +Y,
// -X, -Y and -Z. `side` is the number of pixels along the edge of a face.
namespace ringscan::cube {

// These are the coefficients of the polynomial that takes gnomonic coordinates to nearly equal-area ones, and
// so defines the pixels' edges. The pixels differ in area by about 1% rms.
inline constexpr double kGammaStar = 1.37484847732;
inline constexpr double kGamma = -0.13161671474;
inline constexpr double kM = 0.004869491981;
inline constexpr double kOmega = -0.159596235474;
inline constexpr double kC00 = 0.141189631152;
inline constexpr double kC10 = 0.0809701286525;
inline constexpr double kC01 = -0.281528535557;
inline constexpr double kC11 = 0.15384112876;
inline constexpr double kC20 = -0.178251207466;
inline constexpr double kC02 = 0.106959469314;
inline constexpr double kD0 = 0.0759196200467;
inline constexpr double kD1 = -0.0217762490699;

/// A point of a face in gnomonic coordinates, each in [-1, 1].
struct FacePoint {
  double a = 0;
  double b = 0;
};

/// A pixel as a face, a column and a row.
struct Cell {
  int face = 0;
  int column = 0;
  int row = 0;
};

/// Returns a cell's nested pixel number, which interleaves the bits of its column and its row.
std::int32_t number_of(Cell cell, std::int64_t side);
Cell cell_of(std::int32_t pixel, std::int64_t side);
Cell cell_of(Vec3 direction, std::int64_t side);

/// Returns the centre of a cell. It inverts the polynomial by Newton's method, so it agrees with `cell_of`.
FacePoint centre_of(int column, int row, std::int64_t side);
Vec3 direction_of(int face, FacePoint point);

/// Returns the solid angle of the cell with this centre, from the projection's Jacobian there.
double solid_angle(FacePoint centre, std::int64_t side);

}  // namespace ringscan::cube
