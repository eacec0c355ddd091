#include "solve/algebra/operator.hpp"

#include <algorithm>

namespace ringscan {
namespace {

// This is the working space of a product that takes one lane at a time.
template <class Real>
struct SeparateLanes {
  void multiply(Batch<const Real> x, Batch<Real> y, double factor, const VectorProduct& product) {
    apart.resize(x.rows * x.used);
    vector.resize(x.rows);
    result.resize(x.rows);
    for_each_tiled(x.rows, x.used, [&](int64_t row, int lane) { apart[lane * x.rows + row] = x(row, lane); });
    for (int lane = 0; lane < x.used; ++lane) {
      const auto own = apart.begin() + lane * x.rows;
      std::copy_n(own, x.rows, vector.begin());
      product(vector, result);
      std::ranges::transform(result, own, [factor](double each) { return static_cast<Real>(factor * each); });
    }
    for_each_tiled(x.rows, x.width, [&](int64_t row, int lane) {
      y(row, lane) = lane < x.used ? apart[lane * x.rows + row] : 0;
    });
  }

  Array<Real> apart{};
  Array<double> vector{}, result{};
};

class FunctionOperator final : public Operator {
 public:
  explicit FunctionOperator(VectorProduct product) : product_(std::move(product)) {}
  void apply(Batch<const double> x, Batch<double> y) const override { apply_by_lanes(x, y, product_); }
  // A solver calls this at every step, and fresh memory would cost as much as a prior's product.
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const override {
    lanes_.multiply(x, y, factor, product_);
    return lane_products(x, y);
  }

 private:
  VectorProduct product_;
  mutable SeparateLanes<float> lanes_;
};

// Returns a coupling's rows of x, which are copied into `gathered` unless they form a range.
template <class Real>
Batch<const Real> rows_of(const Coupling& coupling, Batch<const Real> x, Array<Real>& gathered) {
  const std::vector<int64_t>& picked = coupling.picked;
  gathered.resize(picked.size() * x.width);
  for (int64_t i = 0; i < std::ssize(picked); ++i)
    std::copy_n(&x(picked[i], 0), x.width, &gathered[i * x.width]);
  Batch<const Real> own = picked.empty() ? x.part(coupling.range) : Batch<const Real>(gathered, x.width);
  own.used = x.used;
  return own;
}

class CoupledSum final : public Operator {
 public:
  CoupledSum(SharedOperator matrix, std::vector<Coupling> couplings)
      : matrix_(std::move(matrix)), couplings_(std::move(couplings)) {}

  void apply(Batch<const double> x, Batch<double> y) const override {
    matrix_->apply(x, y);
    for (const Coupling& coupling : couplings_) coupling.add_product(x, y);
  }
  PerLane apply_rounded(Batch<const float> x, Batch<float> y, double factor) const override {
    PerLane curvature = matrix_->apply_rounded(x, y, factor);
    for (const Coupling& coupling : couplings_) {
      std::ranges::transform(curvature, coupling.multiply(x, factor, gathered_, product_), curvature.begin(),
                             std::plus());
      coupling.add(product_, y);
    }
    return curvature;
  }

 private:
  SharedOperator matrix_;
  std::vector<Coupling> couplings_;
  mutable Array<float> gathered_, product_;
};

// Adds the couplings times x to y, which holds the diagonal's part.
void apply_couplings(std::span<const Coupling> couplings, std::span<const double> x, std::span<double> y) {
  for (const Coupling& coupling : couplings) {
    for (int64_t i = 0; i < coupling.size() && coupling.replaces_diagonal; ++i) y[coupling.row(i)] = 0;
  }
  for (const Coupling& coupling : couplings) coupling.add_product(x, y);
}

}  // namespace

PerLane Operator::apply_rounded(Batch<const float> x, Batch<float> y, double factor) const {
  SeparateLanes<float>().multiply(x, y, factor, [this](auto vector, auto result) { apply(vector, result); });
  return lane_products(x, y);
}

void apply_by_lanes(Batch<const double> x, Batch<double> y, const VectorProduct& product) {
  x.width == 1 ? product(x.flat(), y.flat()) : SeparateLanes<double>().multiply(x, y, 1, product);
}

SharedOperator operator_of(VectorProduct product) {
  return std::make_shared<FunctionOperator>(std::move(product));
}

template <class Real>
PerLane Coupling::multiply(Batch<const Real> x, double factor, Array<Real>& gathered,
                           Array<Real>& product) const {
  product.resize(size() * x.width);
  return apply_with_products<Real>(*block, rows_of(*this, x, gathered), {product, x.width}, factor);
}

template <class Real>
void Coupling::add(const Array<Real>& product, Batch<Real> y) const {
  if (picked.empty()) {
    const std::span own = y.part(range).flat();
    std::ranges::transform(own, product, own.begin(), std::plus());
  }
  for (int64_t i = 0; i < std::ssize(picked); ++i) {
    for (int lane = 0; lane < y.width; ++lane) y(picked[i], lane) += product[i * y.width + lane];
  }
}

template PerLane Coupling::multiply(Batch<const float>, double, Array<float>&, Array<float>&) const;
template PerLane Coupling::multiply(Batch<const double>, double, Array<double>&, Array<double>&) const;
template void Coupling::add(const Array<float>&, Batch<float>) const;
template void Coupling::add(const Array<double>&, Batch<double>) const;

void Coupling::add_product(Batch<const double> x, Batch<double> y) const {
  product_room.resize(size() * x.width);
  block->apply(rows_of(*this, x, gathered_room), {product_room, x.width});
  add(product_room, y);
}

Array<double> CoupledDiagonal::uncoupled_diagonal(double filler) const {
  Array<double> result = diagonal;
  for (const Coupling& coupling : couplings) {
    if (!coupling.replaces_diagonal || result.empty()) continue;
    for (int64_t i = 0; i < coupling.size(); ++i) result[coupling.row(i)] = filler;
  }
  return result;
}

void CoupledDiagonal::append(CoupledDiagonal other) {
  const int64_t shift = std::ssize(diagonal);
  diagonal.insert(diagonal.end(), other.diagonal.begin(), other.diagonal.end());
  for (Coupling& coupling : other.couplings) {
    coupling.range = {coupling.range.begin + shift, coupling.range.end + shift};
    for (int64_t& row : coupling.picked) row += shift;
    couplings.push_back(std::move(coupling));
  }
}

SharedOperator with_couplings(SharedOperator matrix, std::vector<Coupling> couplings) {
  if (couplings.empty()) return matrix;
  return std::make_shared<CoupledSum>(std::move(matrix), std::move(couplings));
}

void multiply(const CoupledDiagonal& matrix, std::span<const double> x, std::span<double> y) {
  std::ranges::transform(x, matrix.diagonal, y.begin(), std::multiplies());
  apply_couplings(matrix.couplings, x, y);
}

void precondition(const CoupledDiagonal& preconditioner, std::span<const double> x, std::span<double> y) {
  // The inverse of a prior mostly covers all rows, and can then write the result itself.
  const std::span couplings = preconditioner.couplings;
  if (couplings.size() == 1 && couplings[0].replaces_diagonal && couplings[0].range.size() == std::ssize(x))
    return couplings[0].block->apply(x, y);
  std::ranges::transform(x, preconditioner.diagonal, y.begin(), std::divides());
  apply_couplings(preconditioner.couplings, x, y);
}

}  // namespace ringscan
