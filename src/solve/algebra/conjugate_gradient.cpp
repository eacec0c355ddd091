#include "solve/algebra/conjugate_gradient.hpp"

#include <algorithm>
#include <limits>

#include "base/dispatch.hpp"

namespace ringscan {

// The vector arithmetic of a step is joined into as few passes over memory as it can be.
template <class Real>
struct CgVectors {
  int64_t rows;
  int width;
  const Real* inverse_diagonal;
  Real *solution, *residual, *direction, *product;
  // Whether the preconditioner has couplings, and whether the diagonal has a part beside them.
  bool is_coupled, keeps_diagonal;
};

namespace {

template <class Real>
std::array<Real, kMostLanes> rounded_lanes(const PerLane& values) {
  std::array<Real, kMostLanes> result{};
  std::ranges::transform(values, result.begin(), [](double each) { return static_cast<Real>(each); });
  return result;
}

// Subtracts `length` times the product from the residual, and sums the squares of what is left: plainly, and
// over the diagonal. Where couplings will add to it, that quotient takes the place of the product.
template <class Real>
void reduce_residual(const CgVectors<Real>& vectors, const PerLane& length, CgProgress& progress) {
  // Sums in single precision pass on to doubles after this many rows.
  constexpr int64_t kRowsInOneSum = 256;
  with_width(vectors.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : vectors.width;
    const std::array step = rounded_lanes<Real>(length);
    for (int64_t row = 0; row < vectors.rows;) {
      std::array<Real, kMostLanes> plain{}, weighted{};
      for (const int64_t end = std::min(row + kRowsInOneSum, vectors.rows); row < end; ++row) {
        Real *residual = vectors.residual + row * width, *product = vectors.product + row * width;
        const Real inverse = vectors.inverse_diagonal[row];
#pragma omp simd
        for (int k = 0; k < width; ++k) {
          const Real left = residual[k] -= step[k] * product[k];
          plain[k] += left * left;
          weighted[k] += left * inverse * left;
        }
        if (!vectors.is_coupled || !vectors.keeps_diagonal) continue;
#pragma omp simd
        for (int k = 0; k < width; ++k) product[k] = inverse * residual[k];
      }
      for (int k = 0; k < width; ++k) {
        progress.squared_residual[k] += plain[k];
        progress.weighted_residual[k] += weighted[k];
      }
    }
  });
}

// Moves the solution by `length` along the direction. The next direction is the preconditioned residual,
// plus the share `kept` of the last.
template <class Real>
void advance_solution(const CgVectors<Real>& vectors, const PerLane& length, const PerLane& kept) {
  with_width(vectors.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : vectors.width;
    const std::array step = rounded_lanes<Real>(length), share = rounded_lanes<Real>(kept);
    for (int64_t row = 0; row < vectors.rows; ++row) {
      Real *solution = vectors.solution + row * width, *direction = vectors.direction + row * width;
      const Real* residual = (vectors.is_coupled ? vectors.product : vectors.residual) + row * width;
      const Real inverse = vectors.is_coupled ? 1 : vectors.inverse_diagonal[row];
#pragma omp simd
      for (int k = 0; k < width; ++k) {
        solution[k] += step[k] * direction[k];
        direction[k] = inverse * residual[k] + share[k] * direction[k];
      }
    }
  });
}

// Sets `omitted` to the residual plus the share `kept` of itself, and adds it to the product.
template <class Real>
void add_omitted(const CgVectors<Real>& vectors, const PerLane& kept, Real* omitted) {
  with_width(vectors.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : vectors.width;
    const std::array share = rounded_lanes<Real>(kept);
    for (int64_t first = 0; first < vectors.rows * width; first += width) {
      Real *own = omitted + first, *product = vectors.product + first;
      const Real* residual = vectors.residual + first;
#pragma omp simd
      for (int k = 0; k < width; ++k) product[k] += own[k] = residual[k] + share[k] * own[k];
    }
  });
}

// These overloads take the place of the templates for floats, and run in the processor's widest vectors.
[[gnu::flatten]] RINGSCAN_DISPATCHED void reduce_residual(const CgVectors<float>& vectors,
                                                          const PerLane& length, CgProgress& progress) {
  reduce_residual<float>(vectors, length, progress);
}

[[gnu::flatten]] RINGSCAN_DISPATCHED void advance_solution(const CgVectors<float>& vectors,
                                                           const PerLane& length, const PerLane& kept) {
  advance_solution<float>(vectors, length, kept);
}

[[gnu::flatten]] RINGSCAN_DISPATCHED void add_omitted(const CgVectors<float>& vectors, const PerLane& kept,
                                                      float* omitted) {
  add_omitted<float>(vectors, kept, omitted);
}

}  // namespace

template <class Real>
ConjugateGradient<Real>::ConjugateGradient(const Comm& comm, const Operator& matrix,
                                           const CoupledDiagonal& preconditioner, int64_t rows, int width,
                                           CgOptions options)
    : comm_(comm),
      matrix_(matrix),
      couplings_(preconditioner.couplings),
      width_(width),
      options_(options),
      inverse_diagonal_(rows, 0) {
  // The cap keeps the product with a residual finite.
  constexpr double kLargestInverse = 1e-8 * std::numeric_limits<Real>::max();
  std::ranges::transform(
      preconditioner.uncoupled_diagonal(INFINITY), inverse_diagonal_.begin(),
      [&](double each) { return static_cast<Real>(std::min(options.unit / each, kLargestInverse)); });
  for (Array<Real>* vector : {&solution_, &residual_}) vector->resize(rows * width);
  vectors();
  if (options.omits_inverse_preconditioner) omitted_product_.resize(rows * width);
}

template <class Real>
CgVectors<Real> ConjugateGradient<Real>::vectors() {
  const int64_t rows = std::ssize(inverse_diagonal_);
  return {rows,
          width_,
          inverse_diagonal_.data(),
          solution_.data(),
          residual_.data(),
          direction_.batch<Real>(rows, width_).values,
          product_.batch<Real>(rows, width_).values,
          !couplings_.empty(),
          !is_one_block(couplings_, rows)};
}

template <class Real>
bool ConjugateGradient<Real>::solve(const CgJudge& judge, int used) {
  used_ = std::min(used, width_);
  const CgVectors<Real> all = vectors();
  for (Real* vector : {all.solution, all.direction, all.product}) std::fill_n(vector, all.rows * width_, 0);
  std::ranges::fill(omitted_product_, 0);
  PerLane length{};
  for (CgProgress progress;; ++progress.steps) {
    const PerLane earlier = progress.weighted_residual;
    update_residual(length, progress);
    std::ranges::transform(length, earlier, progress.gained.begin(), std::multiplies());
    const LaneSet moving = judge(progress);
    const PerLane& weighted = progress.weighted_residual;
    PerLane kept{};
    for (int k = 0; k < width_; ++k) kept[k] = moving[k] && earlier[k] > 0 ? weighted[k] / earlier[k] : 0;
    advance_solution(all, length, kept);
    if (moving.none()) return true;

    const PerLane curvature = multiply_direction(kept);
    for (int k = 0; k < width_; ++k) {
      if (moving[k] && !(curvature[k] > 0 && weighted[k] > 0)) return false;
      length[k] = moving[k] ? weighted[k] / curvature[k] : 0;
    }
  }
}

template <class Real>
void ConjugateGradient<Real>::update_residual(const PerLane& length, CgProgress& progress) {
  progress.squared_residual = progress.weighted_residual = {};
  const CgVectors<Real> all = vectors();
  reduce_residual(all, length, progress);
  const Batch<const Real> residual = used_lanes(all.residual);
  const Batch<Real> result(all.product, all.rows, width_);
  for (const Coupling& coupling : couplings_) {
    const PerLane part = all.keeps_diagonal
                             ? coupling.add_product(residual, result, options_.unit)
                             : apply_with_products(*coupling.block, residual, result, options_.unit);
    for (int k = 0; k < width_; ++k) progress.weighted_residual[k] += part[k];
  }
  comm_.combine(progress.squared_residual);
  comm_.combine(progress.weighted_residual);
}

template <class Real>
PerLane ConjugateGradient<Real>::multiply_direction(const PerLane& kept) {
  const CgVectors<Real> all = vectors();
  const Batch<const Real> direction = used_lanes(all.direction);
  PerLane curvature =
      apply_with_products<Real>(matrix_, direction, {all.product, all.rows, width_}, 1 / options_.unit);
  if (options_.omits_inverse_preconditioner) {
    add_omitted(all, kept, omitted_product_.data());
    std::ranges::transform(curvature, lane_products(direction, Batch<const Real>(omitted_product_, width_)),
                           curvature.begin(), std::plus());
  }
  comm_.combine(curvature);
  return curvature;
}

template class ConjugateGradient<float>;
template class ConjugateGradient<double>;

}  // namespace ringscan
