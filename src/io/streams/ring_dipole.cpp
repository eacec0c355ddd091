#include "io/streams/ring_dipole.hpp"

#include "io/streams/ring_file.hpp"
#include "io/streams/share.hpp"

#include <bit>
#include <tuple>

namespace ringscan::streams {

RingDipole::RingDipole(const Hdf5Reader& file, const FileSummary& summary, Subtracted subtract,
                       bool simulated)
    : file_(file), summary_(summary), from_total_(parts_of(subtract)) {
  if (simulated)
    from_reference_ = parts_outside_fixed_sky(subtract, summary.has_orbital_dipole && summary.has_velocity);
  if (!from_total_.any() && !from_reference_.any()) return;
  velocity_ = shaped(file, "velocity_km_s", {summary.rings, 3});
  if (!file.has("beam_circle")) return;
  circles_ = shaped(file, "beam_circle", {std::ssize(summary.detectors), summary.rings, 3, 3});
  sampler_.emplace(static_cast<int>(summary.samples));
}

Vec3 RingDipole::orbit_at(int64_t ring) const {
  std::array<double, 3> km_s{};
  velocity_->read<double>({ring, 0}, {1, 3}, km_s);
  return checked_orbit({km_s[0], km_s[1], km_s[2]}, velocity_->place());
}

template <class T>
std::vector<T> RingDipole::read_ring(const std::string& name, int64_t row, int64_t ring) const {
  const Hdf5Dataset dataset = file_.dataset(name);
  std::vector<T> values(summary_.samples);
  if (dataset.shape().size() == 2) {
    dataset.read<T>({ring, 0}, {1, summary_.samples}, values);
  } else {
    dataset.read<T>({row, ring, 0}, {1, 1, summary_.samples}, values);
  }
  return values;
}

Directions RingDipole::directions(int64_t row, int64_t ring) {
  if (circles_) {
    std::array<double, 9> numbers{};
    circles_->read<double>({row, ring, 0, 0}, {1, 1, 3, 3}, numbers);
    return sampler_->directions(std::bit_cast<Circle>(numbers));
  }
  const auto fill = [&](auto direction_of) {
    for (Array<double>* component : {&x_, &y_, &z_}) component->resize(summary_.samples);
    for (int64_t i = 0; i < summary_.samples; ++i) {
      const Vec3 direction = direction_of(i);
      std::tie(x_[i], y_[i], z_[i]) = std::tuple(direction.x, direction.y, direction.z);
    }
  };
  if (file_.has("theta")) {
    const auto theta = read_ring<double>("theta", row, ring), phi = read_ring<double>("phi", row, ring);
    fill([&](int64_t i) { return unit_vector(theta[i], phi[i]); });
  } else {
    auto pixels = read_ring<int32_t>("pixel", row, ring);
    if (is_ring_ordered(file_)) ring_to_nested(summary_.grid.level, pixels);
    fill([&](int64_t i) { return summary_.grid.centre(std::max(pixels[i], 0)); });
  }
  return {x_, y_, z_};
}

void RingDipole::subtract(int64_t row, int64_t ring, ObservedStreams& streams, int64_t first) {
  if (!velocity_) return;
  const Vec3 orbit = orbit_at(ring);
  const Directions toward = directions(row, ring);
  const auto take = [&]<class T>(DipoleParts parts, Array<T>& values) {
    if (!parts.any()) return;
    add_dipole(parts, summary_.grid.frame, orbit, toward, -summary_.cmb_in_values,
               std::span(values).subspan(first, summary_.samples));
  };
  take(from_total_, streams.total);
  take(from_reference_, streams.white);
  take(from_reference_, streams.sky);
}

}  // namespace ringscan::streams
