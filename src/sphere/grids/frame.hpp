#pragma once

#include <array>
#include <string_view>

#include "base/vec3.hpp"

namespace ringscan {

/// The celestial frames, all of epoch J2000. The rotations between them agree with those of healpy 1.16
/// to 0.03 arcseconds.
enum class Frame { ecliptic, galactic, equatorial };

inline std::string_view name_of(Frame frame) {
  return frame == Frame::ecliptic ? "ecliptic" : frame == Frame::galactic ? "galactic" : "equatorial";
}

/// A rotation matrix, which is the identity by default.
struct Rotation {
  std::array<Vec3, 3> rows{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

  Vec3 operator()(Vec3 v) const { return {dot(rows[0], v), dot(rows[1], v), dot(rows[2], v)}; }
};

/// Returns the rotation that takes a vector's components in `from` to its components in `to`. It is exactly
/// the identity if the frames are equal.
Rotation frame_rotation(Frame from, Frame to);

}  // namespace ringscan
