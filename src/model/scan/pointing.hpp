#pragma once

#include "model/timeline/sample_source.hpp"
#include "sphere/grids/dipole.hpp"

namespace ringscan {

/// The observer's velocity about the Sun, over that of light, for each `step` samples.
struct Orbit {
  int64_t step = 1;
  std::span<const Vec3> velocities;
};

/// Where the samples of a timeline look, a segment at a time. A result is valid until the next call.
class Pointing {
 public:
  virtual ~Pointing() = default;

  /// Chooses the segment and the frame to which the other calls refer.
  virtual void turn_to(std::size_t segment, Frame frame) = 0;
  virtual Directions directions() = 0;
  virtual void pixels(const Grid& grid, Array<int32_t>& numbers);
  /// Fills the factors of Q and U, with the detector's efficiency and any half-wave plate.
  virtual void stokes_weights(std::span<float> q, std::span<float> u) = 0;
  virtual Orbit orbit() = 0;
};

/// Evenly spaced times: instant n lies n x `step` + `offset` samples after the first sample of a ring, or of
/// a whole continuous scan. No n is negative.
struct Instants {
  Slab numbers;
  double step = 1;
  double offset = 0;
};

/// Unit vectors along a beam and along its polariser, as if there were no plate.
struct BeamPath {
  Directions beam;
  Directions polariser;
};

/// The pointing of a simulation, which is known between its samples too.
class ModelPointing : public Pointing {
 public:
  /// Returns the path of the segment's detector, which may run past the segment's ends. It stays valid until
  /// the next call of `path`.
  virtual BeamPath path(const Instants& instants) = 0;
};

/// Fills the pixels and Stokes weights of the segment that `pointing` is turned to, in the grids' frame.
void place_samples(Pointing& pointing, const MapGrids& grids, Placement& placement);

/// Fills `parents` with the pixels of `coarse` that hold these pixels of `fine`. Negative numbers stay as
/// they are.
void coarsen(const Grid& fine, const Grid& coarse, std::span<const int32_t> pixels, int32_t* parents);

/// Adds some parts of the Doppler shift that a beam sees. `orbit` and `beam` are in `frame`.
template <class T>
void add_dipole(const Orbit& orbit, const Directions& beam, Frame frame, DipoleParts parts,
                const Dipole& dipole, std::span<T> values) {
  add_dipole(parts, frame, orbit.velocities, orbit.step, beam, dipole, values);
}

/// Adds some parts of the Doppler shift to the segment that `pointing` is turned to, in `frame`.
template <class T>
void add_dipole(Pointing& pointing, Frame frame, DipoleParts parts, const Dipole& dipole,
                std::span<T> values) {
  if (!parts.any()) return;
  const Orbit orbit = pointing.orbit();
  add_dipole(orbit, pointing.directions(), frame, parts, dipole, values);
}

}  // namespace ringscan
