#include "sphere/grids/grid.hpp"

#include <healpix_base.h>

#include "base/units.hpp"
#include "sphere/grids/cube.hpp"
#include "sphere/grids/grid_order.hpp"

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

double Grid::pixel_size() const {
  return std::sqrt(4 * kPi / static_cast<double>(pixel_count()));
}

void dilate_mask(const Grid& grid, double radius, std::span<std::uint8_t> marks) {
  const Healpix_Base base = healpix_base_of(grid);
  std::vector<int> edge;
  fix_arr<int, 8> neighbours;
  for (int pixel = 0; pixel < base.Npix(); ++pixel) {
    if (marks[pixel] == 0) continue;
    base.neighbors(pixel, neighbours);
    bool borders = false;
    for (std::size_t k = 0; k < neighbours.size(); ++k)
      borders |= neighbours[k] >= 0 && marks[neighbours[k]] == 0;
    if (borders) edge.push_back(pixel);
  }
  rangeset<int> disc;
  for (const int pixel : edge) {
    base.query_disc(base.pix2ang(pixel), radius, disc);
    for (std::size_t k = 0; k < disc.nranges(); ++k)
      std::fill(marks.begin() + disc.ivbegin(k), marks.begin() + disc.ivend(k), 1);
  }
}

void ring_to_nested(int nside, std::span<std::int32_t> pixels) {
  const Healpix_Base base(nside, NEST, SET_NSIDE);
  for (std::int32_t& pixel : pixels) {
    if (pixel >= 0) pixel = base.ring2nest(pixel);
  }
}

}  // namespace ringscan
