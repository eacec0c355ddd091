#pragma once

#include <memory>
#include <span>

#include "base/mpi/exchange.hpp"
#include "sphere/harmonics/band.hpp"

namespace ringscan {

/// About the highest multipole that the grid's pixels can tell apart.
inline int finest_multipole(const Grid& grid) {
  return static_cast<int>(grid.kind == GridKind::healpix ? 3 * grid.side() - 1 : 2 * grid.side());
}

/// Spherical harmonic transforms of maps that are held in slabs of nested pixels, shape (pixels,
/// components), with Q and U in the COSMO convention. Every rank needs all the a_lm and transforms its own
/// latitudes. Everything is collective, and `lmax` is at least 2.
class SphereTransform {
 public:
  /// The ranks' slabs `pixels` follow each other and cover the grid.
  SphereTransform(const Comm& comm, const Grid& grid, Slab pixels, int lmax);

  /// The values at the pixel centres. The last two of two or three components have the even `pair_spin`.
  Array<float> synthesise(const Harmonics& harmonics, int pair_spin = 2) const;
  /// The same, holding only a part of the a_lm at a time where they would outweigh the rank's share of the
  /// map.
  Array<float> synthesise(const HarmonicsSource& source) const;
  /// The plain quadrature: the sum of solid angle x value x conj(Y_lm). Two components are Q and U.
  Harmonics analyse(std::span<const float> map, int components) const;

  /// The most that the object and one transform take on a rank, the map and the a_lm included.
  static double memory_bytes(const Grid& grid, int lmax, int components, int ranks);
  /// The same for a synthesis from a source.
  static double source_memory_bytes(const Grid& grid, int lmax, int components, int ranks);

 private:
  Array<float> synthesise(const RingSynthesis& on_rings, int components, int pair_spin) const;
  // Makes the exchange, and fills `place_` and `local_pixel_` for it.
  BucketExchange route_to_slabs(Slab pixels);

  Comm comm_;
  Grid grid_;
  int lmax_;
  std::unique_ptr<Band> band_;
  Array<int32_t> place_;        // Of each of the band's pixels, among those sent.
  Array<int32_t> local_pixel_;  // Of each value received.
  BucketExchange exchange_;
};

}  // namespace ringscan
