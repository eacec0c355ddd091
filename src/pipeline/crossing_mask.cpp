#include "pipeline/crossing_mask.hpp"

#include <algorithm>

#include "core/timer.hpp"
#include "io/sky_files.hpp"
#include "sky/grid_order.hpp"

namespace ringscan {
namespace {

struct MaskBits {
  Grid grid;
  std::vector<std::uint64_t> words;

  bool keeps(int64_t pixel) const { return (words[pixel / 64] >> (pixel % 64) & 1) != 0; }
};

std::vector<bool> kept_pixels(const MaskBits& mask, const Grid& grid, Slab pixels) {
  const bool aligned = grid.kind == mask.grid.kind && grid.frame == mask.grid.frame && is_nested(mask.grid);
  // Each pixel is probed at the centres of its children, down to the mask's own resolution, or
  // below it if the mask's edges cut through pixels at every level.
  const int64_t probes = mask.grid.pixel_count() * (is_nested(mask.grid) ? 1 : 4);
  Grid fine = grid;
  while (fine.pixel_count() < probes &&
         fine.level != (grid.kind == GridKind::cube ? kMaxCubeResolution : kMaxNside)) {
    fine.level = grid.kind == GridKind::cube ? fine.level + 1 : 2 * fine.level;
  }
  const int64_t children = fine.pixel_count() / grid.pixel_count();
  const int64_t per_mask_pixel = std::max<int64_t>(1, fine.pixel_count() / mask.grid.pixel_count());
  const Rotation to_mask = frame_rotation(grid.frame, mask.grid.frame);

  std::vector<bool> kept(pixels.size(), true);
  for (int64_t p = 0; p < pixels.size(); ++p) {
    for (int64_t child = 0; child < children && kept[p]; ++child) {
      const auto probe = static_cast<int32_t>((pixels.begin + p) * children + child);
      kept[p] = mask.keeps(aligned ? probe / per_mask_pixel : mask.grid.pixel(to_mask(fine.centre(probe))));
    }
  }
  return kept;
}

}  // namespace

CrossingMask load_crossing_mask(const Comm& comm, const Settings& settings) {
  if (settings.destripe.mask.empty()) return {};
  const StageTimer timer("mask");
  MaskBits mask;
  comm.on_root([&] {
    const WholeMap map =
        read_mask(settings.destripe.mask, settings.destripe.mask_frame, settings.destripe.mask_column);
    if (std::ranges::count(map.values, 1.0F) == 0)
      throw InputError("{}: the mask keeps no pixel", settings.destripe.mask);
    mask = {map.grid, std::vector<std::uint64_t>((map.values.size() + 63) / 64, 0)};
    for (std::size_t p = 0; p < map.values.size(); ++p)
      mask.words[p / 64] |= std::uint64_t{map.values[p] == 1} << (p % 64);
  });
  comm.broadcast_bytes(&mask.grid, sizeof mask.grid);
  comm.broadcast(mask.words);
  return [mask = std::move(mask)](const Grid& grid, Slab pixels) { return kept_pixels(mask, grid, pixels); };
}

}  // namespace ringscan
