#include "model/scan/ring_pointing.hpp"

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

BeamPath RingPointing::path(const Instants& instants) {
  const std::pair spacing{instants.step, instants.numbers.size()};
  if (!path_samplers_.contains(spacing)) {
    const RingSampler sampler(scan_.samples_per_ring, instants.step, instants.numbers.size());
    path_samplers_.emplace(spacing, std::array{sampler, sampler});
  }
  auto& [beam, polariser] = path_samplers_.at(spacing);
  const double first = static_cast<double>(instants.numbers.begin) * instants.step + instants.offset;
  const double phase = 2 * kPi * first / scan_.samples_per_ring;
  return {beam.directions(track_.direction.advanced(phase)),
          polariser.directions(track_.polarisation.advanced(phase))};
}

}  // namespace ringscan
