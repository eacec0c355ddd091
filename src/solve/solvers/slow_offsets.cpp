#include "solve/solvers/slow_offsets.hpp"

#include <algorithm>

#include "solve/algebra/cholesky.hpp"

namespace ringscan {
namespace {

constexpr int64_t kEpochs = 48, kLeastInEpoch = 8;
// No mode is magnified more than fourfold. More would overshoot with the diagonal's own answer, and hide
// barely constrained modes from the count of iterations.
constexpr double kShareOfDiagonal = 0.25;

// This operator acts on the slow rows alone.
class EpochCorrection final : public Operator {
 public:
  // `numbers` are those of this rank's slow rows, among the `count` of all ranks.
  EpochCorrection(const LinearSystem& system, std::span<const int64_t> rows, Slab numbers, int64_t count)
      : comm_(system.comm), weights_(kEpochs, 0) {
    for (int64_t number = numbers.begin; const int64_t row : rows) {
      epochs_.push_back(number++ * kEpochs / count);
      weights_[epochs_.back()] += system.diagonal()[row];
    }
    comm_.combine(weights_);
  }

  // Finds the matrix between the epochs' constants, and returns whether it could be factorised.
  bool factorise_epochs(const LinearSystem& system, std::span<const int64_t> rows, double unit) {
    const int width = lane_count();
    Array<float> constants, products;
    comm_.together([&] {
      constants.assign(system.my_rows().size() * width, 0);
      products.resize(constants.size());
    });
    factor_.assign(kEpochs * kEpochs, 0);
    for (int64_t first = 0; first < kEpochs; first += width) {
      for (std::size_t i = 0; i < rows.size(); ++i) {
        for (int k = 0; k < width; ++k) constants[rows[i] * width + k] = epochs_[i] == first + k ? 1 : 0;
      }
      system.matrix->apply_rounded({constants, width}, {products, width}, 1 / unit);
      for (std::size_t i = 0; i < rows.size(); ++i) {
        for (int k = 0; k < width; ++k)
          factor_[epochs_[i] * kEpochs + first + k] +=
              (1 - kShareOfDiagonal) * unit * products[rows[i] * width + k];
      }
    }
    comm_.combine(factor_);
    for (int64_t i = 0; i < kEpochs; ++i) factor_[i * kEpochs + i] += kShareOfDiagonal * weights_[i];
    return !comm_.any(factorise(factor_.data(), kEpochs) != 0);
  }

  void apply(Batch<const double> x, Batch<double> y) const override { correct(x, y, 1); }
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const override {
    correct(x, y, factor);
    return lane_products(x, y);
  }

 private:
  // The diagonal has answered for each epoch's constant already, so that answer is taken back.
  template <class Real>
  void correct(Batch<const Real> x, Batch<Real> y, double factor) const {
    const int width = x.width;
    std::vector<double> sums(kEpochs * width, 0);
    for (int64_t i = 0; i < x.rows; ++i) {
      for (int k = 0; k < width; ++k) sums[epochs_[i] * width + k] += x(i, k);
    }
    comm_.combine(sums);
    std::vector<double> constants = sums;
    solve_factorised(factor_.data(), Batch<double>(constants, width));
    for (std::size_t i = 0; i < sums.size(); ++i)
      constants[i] = factor * (constants[i] - sums[i] / weights_[i / width]);
    for (int64_t i = 0; i < x.rows; ++i) {
      for (int k = 0; k < width; ++k) y(i, k) = static_cast<Real>(constants[epochs_[i] * width + k]);
    }
  }

  Comm comm_;
  std::vector<int64_t> epochs_;
  // Each epoch has the sum of its rows' diagonal here.
  std::vector<double> weights_;
  std::vector<double> factor_;
};

}  // namespace

CoupledDiagonal preconditioner_for_batches(const LinearSystem& system, double unit) {
  if (!system.slow_rows) return system.preconditioner;
  std::vector<int64_t> rows = system.slow_rows();
  const std::vector<Slab> numbers = system.comm.slabs_from_sizes(std::ssize(rows));
  const int64_t count = numbers.back().end;
  if (count < kEpochs * kLeastInEpoch || system.comm.any(!claim_blas_buffer())) return system.preconditioner;
  const auto correction = std::make_shared<EpochCorrection>(system, rows, numbers[system.comm.rank()], count);
  if (!correction->factorise_epochs(system, rows, unit)) return system.preconditioner;
  return {system.diagonal(), {{.block = correction, .picked = std::move(rows), .replaces_diagonal = false}}};
}

}  // namespace ringscan
