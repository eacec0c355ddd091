#pragma once

#include <array>
#include <string_view>

#include "base/vec3.hpp"

namespace ringscan {

/// Celestial frames, all J2000.
enum class Frame { ecliptic, galactic, equatorial };

inline std::string_view name_of(Frame frame) {
  return frame == Frame::ecliptic ? "ecliptic" : frame == Frame::galactic ? "galactic" : "equatorial";
}

struct Rotation {
  std::array<Vec3, 3> rows{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

  Vec3 operator()(Vec3 v) const { return {dot(rows[0], v), dot(rows[1], v), dot(rows[2], v)}; }
};

/// Takes a vector's components in `from` to its components in `to`. Exactly the identity if they are equal.
Rotation frame_rotation(Frame from, Frame to);

}  // namespace ringscan
