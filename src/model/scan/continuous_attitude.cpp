#include "model/scan/continuous_attitude.hpp"

#include <algorithm>

#include "base/dispatch.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

using Turns = ContinuousAttitude::Turns;
using Angles = ContinuousAttitude::Angles;

// Turns the vector (a, b) in its plane, from the axis of `a` toward that of `b`.
inline void turn(double& a, double& b, double cosine, double sine) {
  const double first = a;
  a = cosine * first - sine * b;
  b = sine * first + cosine * b;
}

RINGSCAN_DISPATCHED void turn_steps(const Turns& steps, double cosine, double sine, Turns& __restrict turns) {
  for (int64_t i = 0; i < ContinuousAttitude::kBlock; ++i) {
    turns.cosine[i] = cosine * steps.cosine[i] - sine * steps.sine[i];
    turns.sine[i] = sine * steps.cosine[i] + cosine * steps.sine[i];
  }
}

RINGSCAN_DISPATCHED void trace_block(const Angles& angles, Slab part, Vec3 start, Rotation frame,
                                     double* __restrict x, double* __restrict y, double* __restrict z) {
  for (int64_t k = 0, count = part.size(); k < count; ++k) {
    const int64_t i = part.begin + k;
    Vec3 v = start;
    turn(v.x, v.y, angles.spin.cosine[i], angles.spin.sine[i]);
    turn(v.z, v.x, angles.tilt.cosine[i], angles.tilt.sine[i]);
    turn(v.y, v.z, angles.precession.cosine[i], angles.precession.sine[i]);
    turn(v.x, v.y, angles.year.cosine[i], angles.year.sine[i]);
    x[k] = dot(frame.rows[0], v);
    y[k] = dot(frame.rows[1], v);
    z[k] = dot(frame.rows[2], v);
  }
}

// The frame's pole is turned back to the detector, which spares turning two vectors forth.
RINGSCAN_DISPATCHED void weigh_block(const Angles& angles, Slab part, Vec3 pole, Vec3 polarisation,
                                     Vec3 across, float* __restrict q, float* __restrict u) {
  for (int64_t k = 0, count = part.size(); k < count; ++k) {
    const int64_t i = part.begin + k;
    Vec3 v = pole;
    turn(v.y, v.x, angles.year.cosine[i], angles.year.sine[i]);
    turn(v.z, v.y, angles.precession.cosine[i], angles.precession.sine[i]);
    turn(v.x, v.z, angles.tilt.cosine[i], angles.tilt.sine[i]);
    turn(v.y, v.x, angles.spin.cosine[i], angles.spin.sine[i]);
    // The tiny term defines an angle at the poles.
    const double south = 1e-100 - dot(polarisation, v), east = dot(across, v);
    const double scale = 1 / (south * south + east * east);
    double cosine = south * south - east * east, sine = 2 * south * east;
    turn(cosine, sine, angles.plate.cosine[i], angles.plate.sine[i]);
    q[k] = static_cast<float>(scale * cosine);
    u[k] = static_cast<float>(scale * sine);
  }
}

void hold_at(double angle, Turns& turns) {
  turns.cosine.fill(std::cos(angle));
  turns.sine.fill(std::sin(angle));
}

}  // namespace

ContinuousAttitude::Rotor::Rotor(double first_rad, double turns_a_sample)
    : start(first_rad), rate(turns_a_sample) {
  for (int64_t i = 0; i < kBlock; ++i) {
    steps.cosine[i] = std::cos(2 * kPi * rate * static_cast<double>(i));
    steps.sine[i] = std::sin(2 * kPi * rate * static_cast<double>(i));
  }
}

void ContinuousAttitude::Rotor::fill(int64_t first, double advance, Turns& turns) const {
  const double cycles = rate * (static_cast<double>(first) + advance);
  const double angle = start + 2 * kPi * (cycles - std::floor(cycles));
  turn_steps(steps, std::cos(angle), std::sin(angle), turns);
}

ContinuousAttitude::ContinuousAttitude(const ScanStrategy& scan, double step)
    : scan_(scan),
      year_(0, step * scan.sample_time_s() / kYearSeconds),
      precession_(scan.phase_deg * kDegree,
                  scan.precession_period_s != 0 ? step * scan.sample_time_s() / scan.precession_period_s : 0),
      spin_(0, step * scan.sample_time_s() / scan.spin_period_s),
      plate_(4 * scan.plate_phase_deg * kDegree, 4 * step * scan.sample_time_s() * scan.plate_rpm / 60) {
  hold_at(0, angles_.precession);
  hold_at(kPi / 2 - (scan.law == SpinLaw::precession ? scan.amplitude_deg * kDegree : 0), angles_.tilt);
}

Vec3 ContinuousAttitude::spinning(Vec3 uvp) const {
  Vec3 v{-uvp.x, -uvp.y, uvp.z};
  turn(v.z, v.x, std::cos(scan_.alpha_deg * kDegree), std::sin(scan_.alpha_deg * kDegree));
  return v;
}

template <class Work>
void ContinuousAttitude::for_blocks(const Stretch& stretch, Work work) {
  for (int64_t first = stretch.samples.begin / kBlock * kBlock; first < stretch.samples.end;
       first += kBlock) {
    year_.fill(first, stretch.advance, angles_.year);
    spin_.fill(first, stretch.advance, angles_.spin);
    if (scan_.law == SpinLaw::precession) precession_.fill(first, stretch.advance, angles_.precession);
    if (scan_.law == SpinLaw::sinusoid) {
      Turns& tilt = angles_.tilt;
      precession_.fill(first, stretch.advance, tilt);
      tilts_.assign(tilt.sine, scan_.amplitude_deg * kDegree);
      std::ranges::transform(tilts_.sine, tilt.cosine.begin(), std::negate());
      std::ranges::copy(tilts_.cosine, tilt.sine.begin());
    }
    const Slab own = overlap(stretch.samples, {first, first + kBlock});
    work(Slab{own.begin - first, own.end - first}, own.begin - stretch.samples.begin);
  }
}

void ContinuousAttitude::follow(const Stretch& stretch, Vec3 direction, Vec3 polarisation, bool behind_plate,
                                const Track& track) {
  const Vec3 start = spinning(direction), along = spinning(polarisation), across = cross(start, along);
  if (!behind_plate) hold_at(0, angles_.plate);
  for_blocks(stretch, [&](Slab part, int64_t at) {
    if (track.x != nullptr)
      trace_block(angles_, part, start, stretch.frame, track.x + at, track.y + at, track.z + at);
    if (track.q == nullptr) return;
    if (behind_plate) plate_.fill(stretch.samples.begin + at - part.begin, 0, angles_.plate);
    weigh_block(angles_, part, stretch.frame.rows[2], along, across, track.q + at, track.u + at);
  });
}

}  // namespace ringscan
