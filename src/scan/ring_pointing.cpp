#include "scan/ring_pointing.hpp"

namespace ringscan {

void RingPointing::turn_to(std::size_t segment, Frame frame) {
  segment_ = &timeline_.segments[segment];
  frame_ = frame;
  track_ = beam_track(scan_, detectors_[segment_->detector].beam, segment_->index, frame);
}

Orbit RingPointing::orbit() {
  velocity_ = frame_rotation(Frame::ecliptic, frame_)(orbital_velocity(scan_.anti_sun(segment_->index)));
  return {scan_.samples_per_ring, {&velocity_, 1}};
}

// As for a beam that is polarised along its motion.
void RingPointing::motion(std::span<float> cosine, std::span<float> sine) {
  const Circle& path = track_.direction;
  const double radius = norm(path.cosine);
  const Vec3 axis = normalised(cross(path.cosine, path.sine));
  const double slope = -dot(path.centre, axis) / radius;
  sampler_.stokes_weights({path,
                           {{}, (1 / radius) * path.sine, (-1 / radius) * path.cosine},
                           {radius * axis, slope * path.cosine, slope * path.sine}},
                          1, cosine, sine);
}

}  // namespace ringscan
