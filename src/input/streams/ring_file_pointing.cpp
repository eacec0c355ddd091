#include "input/streams/ring_file_pointing.hpp"

#include <bit>

#include "input/streams/file_source.hpp"
#include "input/streams/ring_file.hpp"

namespace ringscan::streams {

RingFilePointing::RingFilePointing(RingRows& rows, bool polarised)
    : rows_(rows),
      summary_(rows.summary()),
      has_angles_(rows.file().has("theta")),
      has_psi_(polarised && summary_.grid.level == 0) {
  if (summary_.grid.level == 0 || !rows.file().has("beam_circle")) return;
  circles_ = shaped(rows.file(), "beam_circle", {std::ssize(summary_.detectors), summary_.rings, 3, 3});
  sampler_.emplace(static_cast<int>(summary_.samples));
}

void RingFilePointing::turn_to(std::size_t segment, Frame frame) {
  row_ = static_cast<int64_t>(segment % summary_.detectors.size());
  ring_ = static_cast<int64_t>(segment / summary_.detectors.size());
  frame_ = frame;
  if (circles_ || !has_angles_) return;  // With pixels, the frame is the file's.
  attitudes_.assign_angles(rows_.get<double>("theta", row_, ring_), rows_.get<double>("phi", row_, ring_),
                           has_psi_ ? rows_.get<double>("psi", row_, ring_) : std::span<const double>());
  attitudes_.change_frame(summary_.grid.frame, frame);
}

Directions RingFilePointing::directions() {
  if (circles_) {
    std::array<double, 9> numbers{};
    circles_->read<double>({row_, ring_, 0, 0}, {1, 1, 3, 3}, numbers);
    return sampler_->directions(std::bit_cast<Circle>(numbers));
  }
  if (has_angles_) return attitudes_.beam({});
  const std::span stored = rows_.get<int32_t>("pixel", row_, ring_);
  std::vector pixels(stored.begin(), stored.end());
  if (is_ring_ordered(rows_.file())) ring_to_nested(summary_.grid.level, pixels);
  for (Array<double>* component : {&x_, &y_, &z_}) component->resize(pixels.size());
  for (std::size_t i = 0; i < pixels.size(); ++i) {
    const Vec3 centre = summary_.grid.centre(std::max(pixels[i], 0));
    std::tie(x_[i], y_[i], z_[i]) = std::tuple(centre.x, centre.y, centre.z);
  }
  return {x_, y_, z_};
}

Orbit RingFilePointing::orbit() {
  if (!velocities_) velocities_ = shaped(rows_.file(), "velocity_km_s", {summary_.rings, 3});
  std::array<double, 3> km_s{};
  velocities_->read<double>({ring_, 0}, {1, 3}, km_s);
  velocity_ = frame_rotation(summary_.grid.frame,
                             frame_)(checked_orbit({km_s[0], km_s[1], km_s[2]}, velocities_->place()));
  return {summary_.samples, {&velocity_, 1}};
}

}  // namespace ringscan::streams
