#pragma once

#include <memory>
#include <span>

#include "base/mpi/exchange.hpp"
#include "sphere/harmonics/band.hpp"

namespace ringscan {

/// Returns roughly the highest multipole that the grid's pixels can resolve.
inline int finest_multipole(const Grid& grid) {
  return static_cast<int>(grid.kind == GridKind::healpix ? 3 * grid.side() - 1 : 2 * grid.side());
}

/// Makes spherical harmonic transforms of maps that are held in slabs of nested pixels. A map has the shape
/// (pixels, components), with Q and U in the COSMO convention. Every rank needs all the a_lm and transforms
/// its own latitudes, so every rank must make each call. `lmax` is at least 2.
class SphereTransform {
 public:
  /// `pixels` is this rank's slab. The ranks' slabs must follow each other and cover the grid.
  SphereTransform(const Comm& comm, const Grid& grid, Slab pixels, int lmax);

  /// Returns the values at this rank's pixel centres. If there are two or three components, the last two are
  /// a pair with the spin `pair_spin`, which must be even.
  Array<float> synthesise(const Harmonics& harmonics, int pair_spin = 2) const;
  /// Returns the values at this rank's pixel centres. It holds only a part of the a_lm at a time if they
  /// would outweigh the rank's share of the map.
  Array<float> synthesise(const HarmonicsSource& source) const;
  /// Returns a map's a_lm by plain quadrature, as the sum of solid angle x value x conj(Y_lm). A map of two
  /// components holds Q and U.
  Harmonics analyse(std::span<const float> map, int components) const;

  /// Returns the most memory that the object and one transform take on a rank, the map and the a_lm included.
  static double memory_bytes(const Grid& grid, int lmax, int components, int ranks);
  /// Returns the most memory that the object and a synthesis from a `HarmonicsSource` take on a rank.
  static double source_memory_bytes(const Grid& grid, int lmax, int components, int ranks);

 private:
  Array<float> synthesise(const RingSynthesis& on_rings, int components, int pair_spin) const;
  // Makes the exchange, and fills `place_` and `local_pixel_` for it.
  BucketExchange route_to_slabs(Slab pixels);

  Comm comm_;
  Grid grid_;
  int lmax_;
  std::unique_ptr<LatitudeBand> band_;
  Array<int32_t> place_;        ///< Each of the band's pixels has this place among the values sent.
  Array<int32_t> local_pixel_;  ///< Each value received belongs to this pixel of the rank's slab.
  BucketExchange exchange_;
};

}  // namespace ringscan
