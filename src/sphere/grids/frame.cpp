#include "sphere/grids/frame.hpp"

#include "base/units.hpp"

namespace ringscan {
namespace {

// Returns the frame's x, y and z axes in equatorial components.
std::array<Vec3, 3> axes_of(Frame frame) {
  if (frame == Frame::ecliptic) {
    constexpr double kObliquity = 84381.406 / 3600 * kDegree;  // This is the IAU's value of 2006.
    const double cosine = std::cos(kObliquity);
    const double sine = std::sin(kObliquity);
    return {{{1, 0, 0}, {0, cosine, sine}, {0, -sine, cosine}}};
  }
  if (frame == Frame::galactic) {
    // The frame is fixed by the Galactic pole in FK5 and by the Galactic longitude of the celestial pole.
    const Vec3 pole = unit_vector((90 - 27.12825118) * kDegree, 192.85948121 * kDegree);
    constexpr double kLongitude = 122.93191857 * kDegree;
    const Vec3 ahead = normalised(cross(pole, {0, 0, 1}));
    const Vec3 x = std::cos(kLongitude) * cross(ahead, pole) - std::sin(kLongitude) * ahead;
    return {x, cross(pole, x), pole};
  }
  return Rotation().rows;
}

}  // namespace

Rotation frame_rotation(Frame from, Frame to) {
  if (from == to) return {};
  const Rotation from_equatorial{axes_of(from)};
  const std::array<Vec3, 3> axes = axes_of(to);
  return {{from_equatorial(axes[0]), from_equatorial(axes[1]), from_equatorial(axes[2])}};
}

}  // namespace ringscan
