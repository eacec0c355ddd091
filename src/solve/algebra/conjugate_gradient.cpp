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
};

namespace {

template <class Real>
std::array<Real, kMostLanes> rounded_lanes(const PerLane& values) {
  std::array<Real, kMostLanes> result{};
  std::ranges::transform(values, result.begin(), [](double each) { return static_cast<Real>(each); });
  return result;
}

// Subtracts `length` times the product from the residual, and sums the squares of what is left: plainly, and
// over the diagonal.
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
        Real* residual = vectors.residual + row * width;
        const Real *product = vectors.product + row * width, inverse = vectors.inverse_diagonal[row];
#pragma omp simd
        for (int k = 0; k < width; ++k) {
          const Real left = residual[k] -= step[k] * product[k];
          plain[k] += left * left;
          weighted[k] += left * inverse * left;
        }
      }
      for (int k = 0; k < width; ++k) {
        progress.squared_residual[k] += plain[k];
        progress.weighted_residual[k] += weighted[k];
      }
    }
  });
}

// Moves the solution by `length` along the direction. The next direction is the residual over the diagonal,
// plus the share `kept` of the last.
template <class Real>
void advance_solution(const CgVectors<Real>& vectors, const PerLane& length, const PerLane& kept) {
  with_width(vectors.width, [&]<int Width>() {
    const int width = Width > 0 ? Width : vectors.width;
    const std::array step = rounded_lanes<Real>(length), share = rounded_lanes<Real>(kept);
    for (int64_t row = 0; row < vectors.rows; ++row) {
      Real *solution = vectors.solution + row * width, *direction = vectors.direction + row * width;
      const Real *residual = vectors.residual + row * width, inverse = vectors.inverse_diagonal[row];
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
      inverse_diagonal_(rows, 0),
      corrections_(couplings_.size()) {
  // The cap keeps the product with a residual finite.
  constexpr double kLargestInverse = 1e-8 * std::numeric_limits<Real>::max();
  std::ranges::transform(
      preconditioner.uncoupled_diagonal(INFINITY), inverse_diagonal_.begin(),
      [&](double each) { return static_cast<Real>(std::min(options.unit / each, kLargestInverse)); });
  for (Array<Real>* vector : {&solution_, &residual_, &direction_, &product_}) vector->resize(rows * width);
  if (options.omits_inverse_preconditioner) omitted_product_.resize(rows * width);
}

template <class Real>
CgVectors<Real> ConjugateGradient<Real>::vectors() {
  return {std::ssize(inverse_diagonal_),
          width_,
          inverse_diagonal_.data(),
          solution_.data(),
          residual_.data(),
          direction_.data(),
          product_.data()};
}

template <class Real>
bool ConjugateGradient<Real>::solve(const CgJudge& judge, int used) {
  used_ = std::min(used, width_);
  for (Array<Real>* vector : {&solution_, &direction_, &product_, &omitted_product_})
    std::ranges::fill(*vector, 0);
  PerLane length{};
  for (CgProgress progress;; ++progress.steps) {
    const PerLane earlier = progress.weighted_residual;
    update_residual(length, progress);
    std::ranges::transform(length, earlier, progress.gained.begin(), std::multiplies());
    const LaneSet moving = judge(progress);
    const PerLane& weighted = progress.weighted_residual;
    PerLane kept{};
    for (int k = 0; k < width_; ++k) kept[k] = moving[k] && earlier[k] > 0 ? weighted[k] / earlier[k] : 0;
    advance_solution(vectors(), length, kept);
    if (moving.none()) return true;

    for (std::size_t c = 0; c < couplings_.size(); ++c)
      couplings_[c].add(corrections_[c], Batch<Real>(direction_, width_));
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
  reduce_residual(vectors(), length, progress);
  for (std::size_t c = 0; c < couplings_.size(); ++c) {
    const PerLane part = couplings_[c].template multiply<Real>(used_lanes(residual_), options_.unit,
                                                               gathered_, corrections_[c]);
    for (int k = 0; k < width_; ++k) progress.weighted_residual[k] += part[k];
  }
  comm_.combine(progress.squared_residual);
  comm_.combine(progress.weighted_residual);
}

template <class Real>
PerLane ConjugateGradient<Real>::multiply_direction(const PerLane& kept) {
  const Batch<const Real> direction = used_lanes(direction_);
  PerLane curvature = apply_with_products<Real>(matrix_, direction, {product_, width_}, 1 / options_.unit);
  if (options_.omits_inverse_preconditioner) {
    add_omitted(vectors(), kept, omitted_product_.data());
    std::ranges::transform(curvature, lane_products(direction, Batch<const Real>(omitted_product_, width_)),
                           curvature.begin(), std::plus());
  }
  comm_.combine(curvature);
  return curvature;
}

template class ConjugateGradient<float>;
template class ConjugateGradient<double>;

}  // namespace ringscan
