#include "model/scan/pointing.hpp"

#include <bit>

namespace ringscan {

void coarsen(const Grid& fine, const Grid& coarse, std::span<const int32_t> pixels, int32_t* parents) {
  const int bits = 2 * std::countr_zero(static_cast<std::uint64_t>(fine.side() / coarse.side()));
  if (bits == 0 && parents == pixels.data()) return;
  for (std::size_t i = 0; i < pixels.size(); ++i) parents[i] = pixels[i] < 0 ? pixels[i] : pixels[i] >> bits;
}

void Pointing::pixels(const Grid& grid, Array<int32_t>& numbers) {
  const Directions beam = directions();
  numbers.resize(beam.x.size());
  grid.pixels(beam, numbers);
}

void place_samples(Pointing& pointing, const MapGrids& grids, Placement& placement) {
  Array<int32_t>& finest = grids.has_finer_crossings() ? placement.crossing_pixel : placement.pixel;
  pointing.pixels(grids.crossing_grid, finest);
  placement.resize(grids, std::ssize(finest));
  coarsen(grids.crossing_grid, grids.grid, finest, placement.pixel.data());
  if (grids.polarised) pointing.stokes_weights(placement.q, placement.u);
}

}  // namespace ringscan
