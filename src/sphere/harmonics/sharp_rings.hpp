#pragma once

#include <libsharp/sharp.h>

#include <array>
#include <memory>
#include <span>

#include "sphere/harmonics/harmonics.hpp"

namespace ringscan {

/// Equally spaced points at one colatitude, stored from `offset` on.
struct LatitudeRing {
  double colatitude = 0;
  double first_longitude = 0;
  int points = 0;
  int64_t offset = 0;
};

/// Returns the number of real maps of a spin. Spin 0 has the one map I, and any other has two, as spin 2 has
/// Q and U.
inline int fields_of(int spin) {
  return spin == 0 ? 1 : 2;
}

/// Returns the first component of the a_lm that a spin uses. Spin 0 uses the first, and any other the last
/// two.
inline int first_component(int components, int spin) {
  return spin == 0 ? 0 : components - 2;
}

/// Runs libsharp's transforms on a set of rings, in one thread. Mirror-image rings share their work. In each
/// call, `values` holds `fields_of(spin)` equally long maps, one after the other. Debian's libsharp has
/// no MPI mode, so callers share out the rings among the ranks themselves.
class SharpRings {
 public:
  explicit SharpRings(std::span<const LatitudeRing> rings);

  void synthesise(const Harmonics& harmonics, int spin, std::span<float> values) const;
  /// Synthesises from a source in `pieces` ranges of m with equally many a_lm, and holds one range at a time.
  /// libsharp runs through the lower orders again for each range, so the time grows as (`pieces` + 1) / 2.
  void synthesise(const HarmonicsSource& source, int pieces, int spin, std::span<float> values) const;
  /// Adds the sum of value x conj(Y_lm) over the points to `harmonics`.
  void add_adjoint(std::span<const float> values, int spin, Harmonics& harmonics) const;

  /// Returns the work space that libsharp takes during a transform.
  static double work_bytes(int64_t ring_pairs, int lmax, int spin);

 private:
  using Fields = std::array<const void*, 2>;
  // Order m has its l = 0 at `starts[m]` in each field of `coefficients`.
  void execute(sharp_jobtype job, int flags, int lmax, std::span<const std::ptrdiff_t> starts,
               Fields coefficients, int spin, std::span<const float> values) const;
  void execute(sharp_jobtype job, int flags, const Harmonics& harmonics, int spin,
               std::span<const float> values) const;

  std::unique_ptr<sharp_geom_info, void (*)(sharp_geom_info*)> geometry_;
};

}  // namespace ringscan
