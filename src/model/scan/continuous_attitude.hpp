#pragma once

#include <array>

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

  /// Each angle is computed afresh once in this many samples, and stepped from a table in between.
  static constexpr int64_t kBlock = 256;
  struct Turns {
    alignas(64) std::array<double, kBlock> cosine, sine;
  };
  /// The angles of the rotations at the samples of one block.
  struct Angles {
    Turns year, precession, tilt, spin, plate;
  };

 private:
  /// An angle that grows evenly.
  struct Rotor {
    Rotor(double first_rad, double turns_a_sample);
    void fill(int64_t first, double advance, Turns& turns) const;

    double start;
    double rate;
    Turns steps;
  };

  /// Sets `angles_`, and calls `work(the samples in the block, their place in the stretch)`.
  template <class Work>
  void for_blocks(const Stretch& stretch, Work work);
  /// Returns a vector of the telescope's frame in the frame that spins.
  Vec3 spinning(Vec3 uvp) const;

  const ScanStrategy& scan_;
  Rotor year_, precession_, spin_, plate_;
  Angles angles_;
  Phasors tilts_;
};

}  // namespace ringscan
