#include "io/streams/ring_file_pointing.hpp"

#include <bit>
#include <numeric>

#include "io/streams/file_source.hpp"
#include "io/streams/half_years.hpp"
#include "io/streams/ring_file.hpp"

namespace ringscan::streams {

RingFilePointing::RingFilePointing(RingRows& rows, bool polarised,
                                   std::function<RowPart(std::size_t)> part_of)
    : rows_(rows),
      summary_(rows.summary()),
      part_of_(std::move(part_of)),
      has_angles_(rows.file().has("theta")),
      has_psi_(polarised && summary_.grid.level == 0) {
  if (summary_.grid.level == 0 || summary_.rings == 0 || !rows.file().has("beam_circle")) return;
  circles_ =
      dataset_of_shape(rows.file(), "beam_circle", {std::ssize(summary_.detectors), summary_.rings, 3, 3});
  sampler_.emplace(static_cast<int>(summary_.samples));
}

void RingFilePointing::turn_to(std::size_t segment, Frame frame) {
  part_ = part_of_(segment);
  frame_ = frame;
  if (summary_.has_recorded_scan) {
    if (!scan_) scan_.emplace(rows_.file(), summary_);
    recorded_pointing_ = &scan_->turned_to(part_, frame);
  }
  if (circles_ || !has_angles_) return;  // A file with pixels is always in the map's frame.
  attitudes_.assign_angles(rows_.get<double>("theta", part_), rows_.get<double>("phi", part_),
                           has_psi_ ? rows_.get<double>("psi", part_) : std::span<const double>());
  attitudes_.change_frame(summary_.grid.frame, frame);
}

Directions RingFilePointing::directions() {
  if (circles_) {
    std::array<double, 9> numbers{};
    circles_->read<double>({part_.row, part_.samples.begin / summary_.samples, 0, 0}, {1, 1, 3, 3}, numbers);
    return sampler_->directions(std::bit_cast<Circle>(numbers));
  }
  if (has_angles_) return attitudes_.beam({});
  if (recorded_pointing_ != nullptr) return recorded_pointing_->directions();
  const std::span stored = rows_.get<int32_t>("pixel", part_);
  std::vector pixels(stored.begin(), stored.end());
  // A pixel outside the grid belongs to a flagged sample, because any other has already been refused.
  for (int32_t& pixel : pixels) pixel = pixel < summary_.grid.pixel_count() ? pixel : -1;
  if (is_ring_ordered(rows_.file())) ring_to_nested(summary_.grid.level, pixels);
  for (Array<double>* component : {&x_, &y_, &z_}) component->resize(pixels.size());
  for (std::size_t i = 0; i < pixels.size(); ++i) {
    const Vec3 centre = summary_.grid.centre(std::max(pixels[i], 0));
    std::tie(x_[i], y_[i], z_[i]) = std::tuple(centre.x, centre.y, centre.z);
  }
  return {x_, y_, z_};
}

Orbit RingFilePointing::orbit() {
  if (recorded_pointing_ != nullptr) return recorded_pointing_->orbit();
  if (!velocities_ && !rows_.file().has("velocity_km_s")) {
    if (anti_sun_.empty()) anti_sun_ = anti_sun_directions(rows_.file(), summary_);
    const Vec3 anti_sun = anti_sun_.at(part_.samples.begin / summary_.samples);
    orbit_ = {frame_rotation(Frame::ecliptic, frame_)(orbital_velocity(anti_sun))};
    return {summary_.samples, orbit_};
  }
  const int64_t all = summary_.samples_per_detector();
  if (!velocities_) {
    velocities_ = rows_.file().dataset("velocity_km_s");
    const Shape& shape = velocities_->shape();
    if (summary_.rings > 0) require_same_shape(*velocities_, shape, {summary_.rings, 3});
    if (shape.size() != 2 || shape[1] != 3 || shape[0] < 1 || shape[0] > all) {
      throw InputError("{}: has shape {}; it must be (parts, 3), with 1 to {} equal parts of the file",
                       velocities_->place(), hdf5::to_text(shape), all);
    }
  }
  const Slab samples = part_.samples;
  const int64_t rows = velocities_->shape()[0];
  __extension__ using Wide = __int128;
  const auto row_of = [&](int64_t sample) { return static_cast<int64_t>(Wide{sample} * rows / all); };
  const int64_t first = row_of(samples.begin), count = row_of(samples.end - 1) + 1 - first;
  std::vector<double> km_s(3 * count);
  velocities_->read<double>({first, 0}, {count, 3}, km_s);
  // `Orbit` has equal steps, so the step is the longest one that ends wherever one of the file's parts does.
  int64_t step = count > 1 ? 0 : samples.size();
  for (int64_t row = first + 1; row < first + count; ++row)
    step = std::gcd(step, static_cast<int64_t>((Wide{row} * all + rows - 1) / rows) - samples.begin);
  const Rotation rotate = frame_rotation(summary_.grid.frame, frame_);
  const std::string place = velocities_->place();
  orbit_.clear();
  for (int64_t sample = samples.begin; sample < samples.end; sample += step) {
    const double* v = &km_s[3 * (row_of(sample) - first)];
    orbit_.push_back(rotate(checked_orbit({v[0], v[1], v[2]}, place)));
  }
  return {step, orbit_};
}

}  // namespace ringscan::streams
