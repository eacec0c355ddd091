#include "sphere/harmonics/dipole_fit.hpp"

#include <cmath>

namespace ringscan {
namespace {

Vec3 widened(const std::array<float, 3>& offset) {
  return {offset[0], offset[1], offset[2]};
}

std::array<float, 3> narrowed(Vec3 offset) {
  return {static_cast<float>(offset.x), static_cast<float>(offset.y), static_cast<float>(offset.z)};
}

Vec3 sum_over_ranks(const Comm& comm, Vec3 mine) {
  std::array parts{mine.x, mine.y, mine.z};
  comm.combine(parts);
  return {parts[0], parts[1], parts[2]};
}

}  // namespace

DipoleFit::DipoleFit(const Comm& comm, const Grid& grid, Slab pixels, const std::vector<bool>& observed)
    : comm_(comm), offsets_(pixels.size()) {
  Vec3 mean{0, 0, 0};
  double count = 0;
  for (int64_t p = 0; p < pixels.size(); ++p) {
    offsets_[p] = narrowed(observed[p] ? grid.centre(static_cast<int32_t>(pixels.begin + p)) : Vec3{0, 0, 0});
    mean = mean + widened(offsets_[p]);
    count += observed[p] ? 1 : 0;
  }
  count = comm.sum(count);
  mean = (1 / count) * sum_over_ranks(comm, mean);

  std::array<Vec3, 3> moments{};
  for (int64_t p = 0; p < pixels.size(); ++p) {
    if (!observed[p]) continue;
    offsets_[p] = narrowed(widened(offsets_[p]) - mean);
    for (int k = 0; k < 3; ++k) moments[k] = moments[k] + double{offsets_[p][k]} * widened(offsets_[p]);
  }
  for (Vec3& row : moments) row = sum_over_ranks(comm, row);
  const auto product = [&](Vec3 a, Vec3 b) {
    return a.x * dot(moments[0], b) + a.y * dot(moments[1], b) + a.z * dot(moments[2], b);
  };
  // Pixels on one circle leave the dipole along its axis open, but for the rounding of their directions.
  constexpr double kLeastVariance = 1e-12;
  for (Vec3 axis : {Vec3{1, 0, 0}, Vec3{0, 1, 0}, Vec3{0, 0, 1}}) {
    for (const Vec3 earlier : basis_) axis = axis - product(axis, earlier) * earlier;
    const double squared_norm = product(axis, axis);
    if (squared_norm > kLeastVariance * count * dot(axis, axis))
      basis_.push_back((1 / std::sqrt(squared_norm)) * axis);
  }
}

Vec3 DipoleFit::remove(std::span<float> map, int components) const {
  Vec3 moment{0, 0, 0}, dipole{0, 0, 0};
  for (std::size_t p = 0; p < offsets_.size(); ++p)
    moment = moment + double{map[p * components]} * widened(offsets_[p]);
  moment = sum_over_ranks(comm_, moment);
  for (const Vec3 mode : basis_) dipole = dipole + dot(mode, moment) * mode;
  for (std::size_t p = 0; p < offsets_.size(); ++p)
    map[p * components] -= static_cast<float>(dot(dipole, widened(offsets_[p])));
  return dipole;
}

}  // namespace ringscan
