#include "solve/solvers/slow_offsets.hpp"

#include <algorithm>

#include "solve/algebra/cholesky.hpp"

namespace ringscan {
namespace {

constexpr int64_t kEpochs = 48, kLeastInEpoch = 8;
// No mode is magnified more than fourfold. More would overshoot with the diagonal's own answer, and hide
// barely constrained modes from the count of iterations.
constexpr double kShareOfDiagonal = 0.25;

}  // namespace

SlowOffsets::SlowOffsets(const Comm& comm, LaneSystem& system, LaneVectors& vectors)
    : comm_(comm), weights_(kEpochs, 0) {
  const std::vector<int64_t> rows = system.free_offsets();
  const std::vector<Slab> slabs = comm.slabs_from_sizes(std::ssize(rows));
  const int64_t count = slabs.back().end, width = lane_count();
  if (count < kEpochs * kLeastInEpoch || comm.any(!claim_blas_buffer())) return;
  for (int64_t number = slabs[comm.rank()].begin; const int64_t row : rows) {
    offsets_.push_back({row, number++ * kEpochs / count});
    weights_[offsets_.back().epoch] += 1 / double{vectors.inverse_diagonal[row]};
  }
  comm.combine(weights_);

  factor_.resize(kEpochs * kEpochs);
  std::ranges::fill(vectors.direction, 0);
  for (int64_t first = 0; first < kEpochs; first += width) {
    for (const auto& [row, epoch] : offsets_) {
      for (int64_t k = 0; k < width; ++k) vectors.direction[row * width + k] = epoch == first + k ? 1 : 0;
    }
    system.apply(vectors.direction.data(), vectors.product.data());
    sum_epochs(vectors.product.data());
    for (int64_t i = 0; i < kEpochs * width; ++i)
      factor_[i / width * kEpochs + first + i % width] = (1 - kShareOfDiagonal) * sums_[i];
  }
  for (int64_t i = 0; i < kEpochs; ++i) factor_[i * kEpochs + i] += kShareOfDiagonal * weights_[i];
  if (comm.any(factorise(factor_.data(), kEpochs) != 0)) factor_.clear();
  correction_.resize(sums_.size());
}

void SlowOffsets::sum_epochs(const float* vector) {
  const int64_t width = lane_count();
  sums_.assign(kEpochs * width, 0);
  for (const auto& [row, epoch] : offsets_) {
    for (int64_t k = 0; k < width; ++k) sums_[epoch * width + k] += vector[row * width + k];
  }
  comm_.combine(sums_);
}

// The diagonal has answered for each epoch's constant already, so that answer is taken back.
PerLane SlowOffsets::correct(const float* residual) {
  PerLane products{};
  if (factor_.empty()) return products;
  sum_epochs(residual);
  for (int64_t k = 0, width = lane_count(); k < width; ++k) {
    std::array<double, kEpochs> constants{};
    for (int64_t i = 0; i < kEpochs; ++i) constants[i] = sums_[i * width + k];
    solve_factorised(factor_.data(), constants);
    for (int64_t i = 0; i < kEpochs; ++i) {
      const double sum = sums_[i * width + k];
      correction_[i * width + k] = static_cast<float>(constants[i] - sum / weights_[i]);
      products[k] += sum * correction_[i * width + k];
    }
  }
  return products;
}

void SlowOffsets::add_correction(float* direction) const {
  if (factor_.empty()) return;
  for (const int64_t width = lane_count(); const auto& [row, epoch] : offsets_) {
    for (int64_t k = 0; k < width; ++k) direction[row * width + k] += correction_[epoch * width + k];
  }
}

}  // namespace ringscan
