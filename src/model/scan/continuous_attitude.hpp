#pragma once

#include <array>
#include <complex>

#include "base/slab.hpp"
#include "model/scan/phasors.hpp"
#include "model/scan/strategy.hpp"
#include "sphere/grids/frame.hpp"

namespace ringscan {

/// Some samples of a continuous scan, and the frame in which their pointing is wanted.
struct Stretch {
  Slab samples;        ///< They are counted from the start of the mission.
  double advance = 0;  ///< All times are later by so many samples, but for the plate's.
  Rotation frame{};    ///< The rotation from the ecliptic to the frame of the results.
};

/// The telescope's frame in a continuous scan: Rz(year) Rx(precession) Ry(tilt) Rz(spin) Ry(alpha). Vectors
/// are given in (u, v, p), the images of -x, -y and z. A sample's result does not depend on the stretch
/// around it.
class ContinuousAttitude {
 public:
  /// It knows only instants that lie `step` samples apart, and stretches count those. `scan` must outlive it.
  explicit ContinuousAttitude(const ScanStrategy& scan, double step = 1);

  /// Where to put the directions, and the cosine and sine of twice the angle of the polarisation, from south
  /// toward east. Either set may be null.
  struct Track {
    double *x = nullptr, *y = nullptr, *z = nullptr;
    float *q = nullptr, *u = nullptr;
  };
  /// Fills `track` for a detector. `behind_plate` adds twice the plate's angle to that of `polarisation`.
  void follow(const Stretch& stretch, Vec3 direction, Vec3 polarisation, bool behind_plate,
              const Track& track);

  /// Each angle is the sum of one for a block of this many samples and one from a table.
  static constexpr int64_t kBlock = 256;
  template <class Real>
  struct Turns {
    alignas(64) std::array<Real, kBlock> cosine, sine;
  };

 private:
  /// An angle that grows evenly.
  class Rotor {
   public:
    Rotor(double first_rad, double turns_a_sample);
    /// Returns exp(i angle) at the first sample of a block, or `advance` samples later.
    std::complex<double> at(int64_t block, double advance);

    Turns<double> steps;  ///< What the angle gains within a block.

   private:
    static constexpr int64_t kRun = 64;  ///< This many blocks share a call of the sine.

    double start_, rate_;
    std::array<std::complex<double>, kRun> block_steps_;
    std::pair<int64_t, double> latest_run_{-1, 0};
    std::complex<double> run_start_;
  };

  /// Sets `tilts_` to the sinusoid's in a block.
  void find_tilts(std::complex<double> phase);
  /// Returns a vector of the telescope's frame in the frame that spins.
  Vec3 spinning(Vec3 uvp) const;

  const ScanStrategy& scan_;
  Rotor year_, precession_, spin_, plate_;
  std::complex<double> alpha_, tilt_;  ///< A sinusoid's tilt is in `tilts_`, and here is none.
  Turns<float> plate_steps_, no_steps_;
  Turns<double> tilts_;
  Phasors swings_;
};

}  // namespace ringscan
