#include "solve/pixels/crossing_mask.hpp"

#include "sphere/grids/grid_order.hpp"

namespace ringscan {

std::vector<bool> CrossingMask::kept_pixels(const Grid& crossings, Slab pixels) const {
  const auto keeps = [this](int64_t pixel) { return (words[pixel / 64] >> (pixel % 64) & 1) != 0; };
  const bool aligned = crossings.kind == grid.kind && crossings.frame == grid.frame && is_nested(grid);
  // Each pixel is probed at the centres of its children, down to the mask's own resolution, or
  // below it if the mask's edges cut through pixels at every level.
  const int64_t probes = grid.pixel_count() * (is_nested(grid) ? 1 : 4);
  Grid fine = crossings;
  while (fine.pixel_count() < probes &&
         fine.level != (crossings.kind == GridKind::cube ? kMaxCubeResolution : kMaxNside)) {
    fine = fine.finer();
  }
  const int64_t children = fine.pixel_count() / crossings.pixel_count();
  const int64_t per_mask_pixel = std::max<int64_t>(1, fine.pixel_count() / grid.pixel_count());
  const Rotation to_mask = frame_rotation(crossings.frame, grid.frame);

  std::vector<bool> kept(pixels.size(), true);
  for (int64_t p = 0; p < pixels.size(); ++p) {
    for (int64_t child = 0; child < children && kept[p]; ++child) {
      const auto probe = static_cast<int32_t>((pixels.begin + p) * children + child);
      kept[p] = keeps(aligned ? probe / per_mask_pixel : grid.pixel(to_mask(fine.centre(probe))));
    }
  }
  return kept;
}

}  // namespace ringscan
