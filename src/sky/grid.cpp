#include "sky/grid.hpp"

#include <healpix_base.h>

#include "sky/cube.hpp"
#include "sky/grid_order.hpp"

namespace ringscan {
namespace {

Healpix_Base healpix_base_of(const Grid& grid) {
  return {grid.level, is_nested(grid) ? NEST : RING, SET_NSIDE};
}

}  // namespace

std::int32_t Grid::pixel(Vec3 direction) const {
  if (kind == GridKind::cube) return cube::number_of(cube::cell_of(direction, side()), side());
  return healpix_base_of(*this).vec2pix(vec3(direction.x, direction.y, direction.z));
}

Vec3 Grid::centre(std::int32_t pixel) const {
  if (kind == GridKind::cube) {
    const cube::Cell cell = cube::cell_of(pixel, side());
    return cube::direction_of(cell.face, cube::centre_of(cell.column, cell.row, side()));
  }
  const vec3 centre = healpix_base_of(*this).pix2vec(pixel);
  return {centre.x, centre.y, centre.z};
}

void ring_to_nested(int nside, std::span<std::int32_t> pixels) {
  const Healpix_Base base(nside, NEST, SET_NSIDE);
  for (std::int32_t& pixel : pixels) {
    if (pixel >= 0) pixel = base.ring2nest(pixel);
  }
}

}  // namespace ringscan
