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

/// Spin 0 is the one field I, from T. Any other has two, as spin 2 has Q and U from E and B.
inline int fields_of(int spin) {
  return spin == 0 ? 1 : 2;
}

/// Spin 0 takes the first component, and any other the last two.
inline int first_component(int components, int spin) {
  return spin == 0 ? 0 : components - 2;
}

/// libsharp's transforms on a set of rings, in one thread. Mirror-image rings share their work.
/// `values` holds `fields_of(spin)` equally long fields, one after the other.
class SharpRings {
 public:
  explicit SharpRings(std::span<const LatitudeRing> rings);

  void synthesise(const Harmonics& harmonics, int spin, std::span<float> values) const;
  /// The same in `pieces` ranges of m with equally many a_lm, of which one is held at a time. libsharp runs
  /// through the lower orders again for each, so the time grows as (`pieces` + 1) / 2.
  void synthesise(const HarmonicsSource& source, int pieces, int spin, std::span<float> values) const;
  /// Adds the sum of value x conj(Y_lm) over the points to `harmonics`.
  void add_adjoint(std::span<const float> values, int spin, Harmonics& harmonics) const;

  /// The work space that libsharp takes during a transform.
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
