#include "simulation/optics/sightlines.hpp"

#include "core/dispatch.hpp"
#include "simulation/optics/looks.hpp"

namespace ringscan {
namespace {

struct Heading {
  double cosine, sine;
};

// Of a vector along the sphere, from south toward east. The tiny term defines an angle at the poles.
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
    // The series of sin(r) / r and (1 - cos(r)) / r^2.
    const double squared = a * a + b * b;
    const double sinc = 1 - squared * (1.0 / 6) * (1 - squared * (1.0 / 20));
    const double sag = 0.5 - squared * (1.0 / 24) * (1 - squared * (1.0 / 30));
    const Vec3 end = (1 - squared * sag) * start + sinc * step;
    const Heading heading = heading_of(end, along - a * (sinc * start + sag * step));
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

}  // namespace

Sightlines::Sightlines(const Mission& mission, const Timeline& timeline, const Grid& sky_grid)
    : mission_(mission), timeline_(timeline), sky_grid_(sky_grid), axes_(mission.detectors) {
  for (Detector& each : axes_) each.beam.polarisation_deg = beam_axis_deg(mission, each.beam);
  pointing_ = mission.pointing(timeline, axes_);
}

void Sightlines::turn_to(std::size_t segment) {
  if (std::exchange(segment_, segment) == segment) return;
  pointing_->turn_to(segment, sky_grid_.frame);
  pointed_ = pointing_->directions();
  cos_psi_.resize(pointed_.x.size());
  sin_psi_.resize(pointed_.x.size());
  find_headings(pointed_, pointing_->polariser(), cos_psi_.data(), sin_psi_.data());
  pixels_.clear();
}

std::span<const int32_t> Sightlines::pixels() {
  if (mission_.interpolate || !pixels_.empty()) return pixels_;
  pixels_.resize(pointed_.x.size());
  sky_grid_.pixels(pointed_, pixels_);
  auto& [x, y, z] = centres_;
  for (Array<double>& values : centres_) values.resize(pixels_.size());
  Vec3 centre;
  for (std::size_t i = 0; i < pixels_.size(); ++i) {
    if (i == 0 || pixels_[i] != pixels_[i - 1]) centre = sky_grid_.centre(pixels_[i]);
    std::tie(x[i], y[i], z[i]) = std::tuple(centre.x, centre.y, centre.z);
  }
  return pixels_;
}

void Sightlines::look(Directions from, std::span<const float> shifts) {
  const std::size_t count = from.x.size();
  for (Array<double>* values : {&x_, &y_, &z_}) values->resize(count);
  for (Array<float>* values : {&sights_.cos_psi, &sights_.sin_psi}) values->resize(count);
  if (!shifts.empty()) {
    return shift_beams(from, cos_psi_.data(), sin_psi_.data(), shifts.data(),
                       {std::cos(axis_deg() * kDegree), std::sin(axis_deg() * kDegree)}, x_.data(), y_.data(),
                       z_.data(), sights_.cos_psi.data(), sights_.sin_psi.data());
  }
  std::ranges::copy(from.x, x_.begin());
  std::ranges::copy(from.y, y_.begin());
  std::ranges::copy(from.z, z_.begin());
  std::ranges::copy(cos_psi_, sights_.cos_psi.begin());
  std::ranges::copy(sin_psi_, sights_.sin_psi.begin());
}

const Sights& Sightlines::sights(std::span<const float> shifts) {
  look(pixels().empty() ? pointed_ : Directions{centres_[0], centres_[1], centres_[2]}, shifts);
  change_.resize(x_.size());
  find_radii(x_.data(), y_.data(), x_.size(), change_.data());
  turn_into_angles(z_, change_);
  turn_into_angles(x_, y_);
  sights_.colatitude.swap(z_);
  sights_.longitude.swap(x_);
  return sights_;
}

const Polariser& Sightlines::polariser(std::complex<double> factor) {
  const double own_deg = (mission_.has_plate() ? -1 : 1) * detector().beam.polarisation_deg - axis_deg();
  const std::complex still = std::conj(factor) * std::polar(1.0, 2 * own_deg * kDegree);
  const int64_t count = std::ssize(pointed_.x);
  polariser_.cosine.assign(count, static_cast<float>(still.real()));
  polariser_.sine.assign(count, static_cast<float>(still.imag()));
  if (!mission_.has_plate()) return polariser_;
  const auto [cosines, sines] =
      plate_.phases(mission_.scan, Rotor::plate, timeline_.segments[segment_].index, count);
  for (int64_t i = 0; i < count; ++i) {
    const double cos_twice = 2 * cosines[i] * cosines[i] - 1, sin_twice = 2 * cosines[i] * sines[i];
    const double cosine = 2 * cos_twice * cos_twice - 1, sine = 2 * cos_twice * sin_twice;
    polariser_.cosine[i] = static_cast<float>(still.real() * cosine - still.imag() * sine);
    polariser_.sine[i] = static_cast<float>(still.real() * sine + still.imag() * cosine);
  }
  return polariser_;
}

void Sightlines::add_dipole_change(std::span<const float> shifts, std::span<float> values) {
  look(pointed_, shifts);
  const Orbit orbit = pointing_->orbit();
  const Dipole dipole = mission_.dipole_of(detector());
  change_.assign(values.size(), 0);
  add_dipole<double>(orbit, {x_, y_, z_}, sky_grid_.frame, parts_of(Subtracted::dipole), dipole, change_);
  add_dipole<double>(orbit, pointed_, sky_grid_.frame, parts_of(Subtracted::dipole), dipole.times(-1),
                     change_);
  for (std::size_t i = 0; i < values.size(); ++i) values[i] += static_cast<float>(change_[i]);
}

}  // namespace ringscan
