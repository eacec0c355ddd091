#pragma once

#include <span>

#include "base/array.hpp"
#include "model/instrument/detector.hpp"
#include "model/scan/strategy.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// The path of a vector fixed to the satellite: centre + cos(psi) cosine + sin(psi) sine at spin phase psi.
struct Circle {
  Vec3 centre;
  Vec3 cosine;
  Vec3 sine;

  /// Returns this path with its start `phase` radians later.
  Circle advanced(double phase) const;
};

/// One beam's ring, in some frame. The three vectors are orthonormal at every phase.
struct BeamTrack {
  Circle direction;
  Circle polarisation;
  Circle across;  ///< The cross product of the direction and the polarisation.
};

/// Unit vectors along a beam and its polariser, in the telescope's frame (u, v, p).
struct BeamAxes {
  Vec3 direction;
  Vec3 polarisation;
};

BeamAxes beam_axes(const Beam& beam);
/// Returns how far a radian of spin moves a beam, in the telescope's frame and up to its sign.
Vec3 spin_motion(const ScanStrategy& scan, const Beam& beam);
BeamTrack beam_track(const ScanStrategy& scan, const Beam& beam, int64_t ring, Frame frame);

/// Samples tracks at the phases 2 pi l / samples, with vector instructions and no trigonometry.
class RingSampler {
 public:
  /// It takes `count` of the phases, which lie `step` samples apart.
  RingSampler(int samples, double step, int64_t count);
  explicit RingSampler(int samples) : RingSampler(samples, 1, samples) {}

  /// Returns a circle's vector at each phase. The result is valid until the next call.
  Directions directions(const Circle& circle);

  /// Fills efficiency x cos 2 psi and efficiency x sin 2 psi, where psi runs from the south of the track's
  /// frame toward its east, as in the COSMO convention.
  void stokes_weights(const BeamTrack& track, double efficiency, std::span<float> q,
                      std::span<float> u) const;

 private:
  Array<double> cosines_;
  Array<double> sines_;
  Array<double> x_;
  Array<double> y_;
  Array<double> z_;
};

}  // namespace ringscan
