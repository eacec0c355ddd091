#pragma once

#include <functional>
#include <memory>
#include <span>

#include "sphere/grids/grid.hpp"
#include "sphere/harmonics/sharp_rings.hpp"

namespace ringscan {

/// A function that synthesises the field of one spin, from a_lm of its own, on the rings that it is given.
using RingSynthesis = std::function<void(const SharpRings& rings, int spin, std::span<float> values)>;

/// One rank's share of a grid's latitudes, in both hemispheres, with the transforms on it. The ranks' shares
/// tile the grid. Values have the shape (`fields_of(spin)`, pixels), in the order of `pixels`. It makes no
/// MPI call.
class LatitudeBand {
 public:
  virtual ~LatitudeBand() = default;

  /// Returns the grid's number of each of the band's pixels.
  virtual Array<int32_t> pixels() const = 0;
  /// Returns the values at the band's pixel centres of the field that `on_rings` synthesises.
  virtual Array<float> synthesise(const RingSynthesis& on_rings, int spin) const = 0;
  /// Adds the sum of solid angle x value x conj(Y_lm) over the pixels to `harmonics`.
  virtual void analyse(Array<float> values, int spin, Harmonics& harmonics) const = 0;
};

std::unique_ptr<LatitudeBand> healpix_band(int nside, int rank, int ranks);
std::unique_ptr<LatitudeBand> cube_band(const Grid& grid, int lmax, int rank, int ranks);

/// The number of pixels in a band, and the memory that a transform on it needs beside their values.
struct BandSize {
  double pixels = 0;
  double work_bytes = 0;
};
BandSize healpix_band_size(int nside, int lmax, int spin, int ranks);
BandSize cube_band_size(const Grid& grid, int lmax, int spin, int rank, int ranks);

}  // namespace ringscan
