#include "sphere/harmonics/dipole_fit.hpp"

#include <Eigen/Eigenvalues>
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

  Eigen::Matrix3d moments = Eigen::Matrix3d::Zero();
  for (int64_t p = 0; p < pixels.size(); ++p) {
    if (!observed[p]) continue;
    offsets_[p] = narrowed(widened(offsets_[p]) - mean);
    const Eigen::Vector3d offset(offsets_[p][0], offsets_[p][1], offsets_[p][2]);
    moments.noalias() += offset * offset.transpose();
  }
  comm.combine(std::span(moments.data(), moments.size()));

  // Pixels on one circle do not determine the dipole along its axis, though rounding leaves a tiny variance
  // there.
  constexpr double kLeastVariance = 1e-12;
  const Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> axes(moments);
  for (int k = 0; k < 3; ++k) {
    if (axes.eigenvalues()[k] <= kLeastVariance * count) continue;
    const Eigen::Vector3d mode = axes.eigenvectors().col(k) / std::sqrt(axes.eigenvalues()[k]);
    basis_.push_back({mode.x(), mode.y(), mode.z()});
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
