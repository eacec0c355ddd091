#include "simulate/optics/sightlines.hpp"

#include "base/dispatch.hpp"
#include "simulate/optics/beam_filter.hpp"

namespace ringscan {
namespace {

struct Heading {
  double cosine, sine;
};

// Returns the heading of a vector along the sphere, from south toward east. The tiny term defines an angle at
// the poles.
[[gnu::always_inline]] inline Heading heading_of(Vec3 direction, Vec3 axis) {
  const double south = 1e-100 - axis.z, east = direction.x * axis.y - direction.y * axis.x;
  const double scale = 1 / std::sqrt(south * south + east * east);
  return {scale * south, scale * east};
}

RINGSCAN_DISPATCHED void find_headings(Directions beam, Directions axis, double* __restrict cosine,
                                       double* __restrict sine) {
  for (std::size_t i = 0; i < beam.x.size(); ++i) {
    const Heading heading = heading_of({beam.x[i], beam.y[i], beam.z[i]}, {axis.x[i], axis.y[i], axis.z[i]});
    cosine[i] = heading.cosine;
    sine[i] = heading.sine;
  }
}

// Moves each beam along a great circle, on which its axis keeps its angle. `axis` is that axis's own heading
// from u.
RINGSCAN_DISPATCHED void shift_beams(Directions from, const double* cos_psi, const double* sin_psi,
                                     const float* shifts, Heading axis, double* __restrict x,
                                     double* __restrict y, double* __restrict z, float* __restrict new_cos,
                                     float* __restrict new_sin) {
  for (std::size_t i = 0; i < from.x.size(); ++i) {
    const Vec3 start{from.x[i] + 1e-100, from.y[i], from.z[i]};
    const double scale = 1 / std::sqrt(start.x * start.x + start.y * start.y);
    const Vec3 east{-scale * start.y, scale * start.x, 0}, south = cross(east, start);
    const Vec3 along = cos_psi[i] * south + sin_psi[i] * east,
               across = cos_psi[i] * east - sin_psi[i] * south;
    const double a = axis.cosine * shifts[2 * i] + axis.sine * shifts[2 * i + 1];
    const double b = axis.cosine * shifts[2 * i + 1] - axis.sine * shifts[2 * i];
    const Vec3 step = a * along + b * across;
    // These are the series of sin(r) / r and (1 - cos(r)) / r^2.
    const double squared = a * a + b * b;
    const double shrink = 1 - squared * (1.0 / 6) * (1 - squared * (1.0 / 20));
    const double sag = 0.5 - squared * (1.0 / 24) * (1 - squared * (1.0 / 30));
    const Vec3 end = (1 - squared * sag) * start + shrink * step;
    const Heading heading = heading_of(end, along - a * (shrink * start + sag * step));
    x[i] = end.x;
    y[i] = end.y;
    z[i] = end.z;
    new_cos[i] = static_cast<float>(heading.cosine);
    new_sin[i] = static_cast<float>(heading.sine);
  }
}

RINGSCAN_DISPATCHED void find_radii(const double* x, const double* y, std::size_t count,
                                    double* __restrict radii) {
  for (std::size_t i = 0; i < count; ++i) radii[i] = std::sqrt(x[i] * x[i] + y[i] * y[i]);
}

// `plate` has the cosine and sine of the plate's own angle. Q + i U turns by four times that.
RINGSCAN_DISPATCHED void turn_by_plate(RotorPhases plate, float* __restrict with_cosine,
                                       float* __restrict with_sine) {
  for (std::size_t i = 0; i < plate.cosine.size(); ++i) {
    const double cos_twice = 2 * plate.cosine[i] * plate.cosine[i] - 1,
                 sin_twice = 2 * plate.cosine[i] * plate.sine[i];
    const auto cosine = static_cast<float>(2 * cos_twice * cos_twice - 1);
    const auto sine = static_cast<float>(2 * cos_twice * sin_twice);
    const float before = with_cosine[i];
    with_cosine[i] = cosine * before + sine * with_sine[i];
    with_sine[i] = cosine * with_sine[i] - sine * before;
  }
}

// Returns south, east and the direction itself. The tiny term defines them at the poles.
std::array<Vec3, 3> local_axes(Vec3 direction) {
  const Vec3 east = normalised({-direction.y, direction.x + 1e-100, 0});
  return {cross(east, direction), east, direction};
}

// Returns the rotation that takes one direction to another, and the local south to the local south.
Rotation rotation_between(Vec3 from, Vec3 to) {
  const std::array start = local_axes(from), end = local_axes(to);
  const auto row = [&](double Vec3::*axis) {
    return end[0].*axis * start[0] + end[1].*axis * start[1] + end[2].*axis * start[2];
  };
  return {{row(&Vec3::x), row(&Vec3::y), row(&Vec3::z)}};
}

Directions rotated(std::span<const Rotation> rotations, Directions vectors,
                   std::array<Array<double>, 3>& into) {
  for (Array<double>& values : into) values.resize(rotations.size());
  auto& [x, y, z] = into;
  for (std::size_t i = 0; i < rotations.size(); ++i) {
    const Vec3 turned = rotations[i]({vectors.x[i], vectors.y[i], vectors.z[i]});
    std::tie(x[i], y[i], z[i]) = std::tuple(turned.x, turned.y, turned.z);
  }
  return {x, y, z};
}

}  // namespace

Sightlines::Sightlines(const Mission& mission, const Timeline& timeline, const Grid& sky_grid)
    : mission_(mission), timeline_(timeline), sky_grid_(sky_grid), axes_(mission.detectors) {
  for (Detector& each : axes_) each.beam.polarisation_deg = beam_axis_deg(each.beam);
  pointing_ = mission.pointing(timeline, axes_);
}

void Sightlines::turn_to(std::size_t segment) {
  if (std::exchange(segment_, segment) == segment) return;
  pointing_->turn_to(segment, sky_grid_.frame);
  to_centres_.clear();
}

Slab Sightlines::samples() const {
  const ScanStrategy& scan = mission_.scan;
  const int64_t first = scan.continuous() ? timeline_.segments[segment_].index * scan.samples_per_ring : 0;
  return {first, first + timeline_.samples_of(segment_).size()};
}

void Sightlines::follow(const BeamPath& path) {
  assumed_ = path.beam;
  cos_psi_.resize(assumed_.x.size());
  sin_psi_.resize(assumed_.x.size());
  find_headings(assumed_, path.polariser, cos_psi_.data(), sin_psi_.data());
}

void Sightlines::follow_from_centres(const Instants& instants) {
  if (to_centres_.empty()) {
    const Directions middles = pointing_->directions();
    pointing_->pixels(sky_grid_, pixels_);
    Vec3 centre;
    for (std::size_t i = 0; i < pixels_.size(); ++i) {
      if (i == 0 || pixels_[i] != pixels_[i - 1]) centre = sky_grid_.centre(pixels_[i]);
      to_centres_.push_back(rotation_between({middles.x[i], middles.y[i], middles.z[i]}, centre));
    }
  }
  const BeamPath path = pointing_->path(instants);
  follow({rotated(to_centres_, path.beam, turned_beam_), rotated(to_centres_, path.polariser, turned_axis_)});
}

std::span<const int32_t> Sightlines::pixels() {
  pixels_.resize(assumed_.x.size());
  sky_grid_.pixels(assumed_, pixels_);
  return pixels_;
}

void Sightlines::shift(std::span<const float> shifts) {
  const std::size_t count = assumed_.x.size();
  for (Array<double>* values : {&x_, &y_, &z_}) values->resize(count);
  for (Array<float>* values : {&sights_.cos_psi, &sights_.sin_psi}) values->resize(count);
  if (shifts.size() == 2) {
    repeated_shifts_.resize(2 * count);
    for (std::size_t i = 0; i < 2 * count; ++i) repeated_shifts_[i] = shifts[i % 2];
    shifts = repeated_shifts_;
  }
  if (!shifts.empty()) {
    return shift_beams(assumed_, cos_psi_.data(), sin_psi_.data(), shifts.data(),
                       {std::cos(axis_deg() * kDegree), std::sin(axis_deg() * kDegree)}, x_.data(), y_.data(),
                       z_.data(), sights_.cos_psi.data(), sights_.sin_psi.data());
  }
  std::ranges::copy(assumed_.x, x_.begin());
  std::ranges::copy(assumed_.y, y_.begin());
  std::ranges::copy(assumed_.z, z_.begin());
  std::ranges::copy(cos_psi_, sights_.cos_psi.begin());
  std::ranges::copy(sin_psi_, sights_.sin_psi.begin());
}

const BeamPointings& Sightlines::sights(const Instants& instants, std::span<const float> shifts) {
  mission_.interpolate ? follow(pointing_->path(instants)) : follow_from_centres(instants);
  shift(shifts);
  change_.resize(x_.size());
  find_radii(x_.data(), y_.data(), x_.size(), change_.data());
  turn_into_angles(z_, change_);
  turn_into_angles(x_, y_);
  sights_.colatitude.swap(z_);
  sights_.longitude.swap(x_);
  return sights_;
}

void Sightlines::pass_through_plate(BeamSignal& signal) {
  if (!mission_.has_plate() || signal.cosine.empty()) return;
  turn_by_plate(
      plate_.phases(mission_.scan, Rotor::plate, timeline_.segments[segment_].index, samples().size()),
      signal.cosine.data(), signal.sine.data());
}

std::complex<double> Sightlines::polariser() const {
  // A plate mirrors the polariser's angle.
  const double own_deg = (mission_.has_plate() ? -1 : 1) * detector().beam.polarisation_deg - axis_deg();
  return std::polar(1.0, 2 * own_deg * kDegree);
}

void Sightlines::add_dipole_change(std::span<const float> shifts, std::span<float> values) {
  follow(pointing_->path({samples()}));
  shift(shifts);
  const Orbit orbit = pointing_->orbit();
  const Dipole dipole = mission_.dipole_of(detector());
  change_.assign(values.size(), 0);
  add_dipole<double>(orbit, {x_, y_, z_}, sky_grid_.frame, parts_of(SubtractedDipole::dipole), dipole,
                     change_);
  add_dipole<double>(orbit, assumed_, sky_grid_.frame, parts_of(SubtractedDipole::dipole), dipole.times(-1),
                     change_);
  for (std::size_t i = 0; i < values.size(); ++i) values[i] += static_cast<float>(change_[i]);
}

}  // namespace ringscan
