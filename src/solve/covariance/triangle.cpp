#include "solve/covariance/triangle.hpp"

#include <cblas.h>

#include "base/log.hpp"
#include "base/timer.hpp"
#include "solve/algebra/cholesky.hpp"

namespace ringscan {
namespace {

// c = keep x c + factor x a b', where a and b have `depth` columns and c has `stride`.
void add_products(double factor, const double* a, int64_t rows, const double* b, int64_t columns,
                  int64_t depth, double keep, double* c, int64_t stride) {
  const auto count = [](int64_t value) { return static_cast<blasint>(value); };
  cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasTrans, count(rows), count(columns), count(depth), factor, a,
              count(depth), b, count(depth), keep, c, count(stride));
}

// One block's columns U of a matrix, and the inverse G of their part on the diagonal; also how both change
// along another matrix.
struct Pivot {
  Slab block;
  Array<double> columns, changes, inverse;
  Array<double> swept, swept_changes;  ///< Some rows of U G.

  bool invert(std::span<const double> first_diagonal) {
    // The matrix was summed in single precision.
    constexpr double kLeastPivot = 3e-7;
    const int64_t width = block.size();
    Array<double> factor(&columns[block.begin * width], &columns[block.begin * width] + width * width);
    if (factorise(factor.data(), width) != 0) return false;
    inverse.assign(width * width, 0);
    for (int64_t i = 0; i < width; ++i) {
      if (std::pow(factor[i * width + i], 2) < kLeastPivot * first_diagonal[block.begin + i]) return false;
      inverse[i * width + i] = 1;
      solve_factorised(factor.data(), std::span(inverse).subspan(i * width, width));
    }
    return true;
  }

  void sweep(Slab rows) {
    const int64_t width = block.size(), count = rows.size();
    Array<double> left(&changes[rows.begin * width], &changes[rows.begin * width] + count * width);
    for (Array<double>* each : {&swept, &swept_changes}) each->resize(left.size());
    add_products(1, &columns[rows.begin * width], count, inverse.data(), width, width, 0, swept.data(),
                 width);
    add_products(-1, swept.data(), count, &changes[block.begin * width], width, width, 1, left.data(), width);
    add_products(1, left.data(), count, inverse.data(), width, width, 0, swept_changes.data(), width);
  }
};

void sweep_other_rows(Pivot& pivot, Slab rows, Triangle& matrix, Triangle& middle) {
  const int64_t width = pivot.block.size();
  pivot.sweep(rows);
  const auto subtract = [&](const Array<double>& left, const Array<double>& right, Triangle& from) {
    add_products(-1, left.data(), rows.size(), right.data(), rows.end, width, 1, from.row(rows.begin).data(),
                 rows.end);
  };
  subtract(pivot.swept, pivot.columns, matrix);
  subtract(pivot.swept, pivot.changes, middle);
  subtract(pivot.swept_changes, pivot.columns, middle);
  for (int64_t i = 0; i < rows.size() && rows.begin > pivot.block.begin; ++i) {
    std::copy_n(&pivot.swept[i * width], width, &matrix.row(rows.begin + i)[pivot.block.begin]);
    std::copy_n(&pivot.swept_changes[i * width], width, &middle.row(rows.begin + i)[pivot.block.begin]);
  }
}

void sweep_own_rows(Pivot& pivot, Triangle& matrix, Triangle& middle) {
  const Slab block = pivot.block;
  const int64_t width = block.size(), first = block.begin * width;
  pivot.sweep({0, block.end});
  Array<double> half(width * width);
  add_products(1, pivot.inverse.data(), width, &pivot.changes[first], width, width, 0, half.data(), width);
  add_products(1, half.data(), width, pivot.inverse.data(), width, width, 0, &pivot.swept_changes[first],
               width);
  std::ranges::transform(pivot.inverse, &pivot.swept[first], std::negate());
  for (int64_t i = 0; i < width; ++i) {
    const std::span row = matrix.row(block.begin + i), changes = middle.row(block.begin + i);
    for (int64_t j = 0; j < block.end; ++j) {
      row[j] = pivot.swept[j * width + i];
      changes[j] = pivot.swept_changes[j * width + i];
    }
  }
}

}  // namespace

Triangle::Triangle(const Comm& comm, int64_t size) : comm_(comm), size_(size) {
  comm.together([&] {
    for (int64_t first = 0; first < size; first += kBlock)
      blocks_.emplace_back(owns(first) ? block_of(first).size() * block_of(first).end : 0, 0.0);
  });
}

std::span<double> Triangle::row(int64_t number) {
  const Slab block = block_of(number);
  return std::span(blocks_[number / kBlock]).subspan((number - block.begin) * block.end, block.end);
}

void Triangle::gather(Slab block, Array<double>& columns) {
  const int64_t width = block.size();
  columns.assign(size_ * width, 0);
  for (int64_t i = block.end; i < size_; ++i) {
    if (owns(i)) std::copy_n(&row(i)[block.begin], width, &columns[i * width]);
  }
  for (int64_t i = block.begin; i < block.end && owns(i); ++i) {
    const std::span own = row(i);
    for (int64_t j = 0; j <= i; ++j) columns[j * width + i - block.begin] = own[j];
    for (int64_t j = block.begin; j < i; ++j) columns[i * width + j - block.begin] = own[j];
  }
  comm_.combine(columns);
}

// Sweeping every block turns A into -A^-1 (Goodnight 1979). The result is the derivative of that along S.
bool enclose_in_inverse(Triangle& matrix, Triangle& middle) {
  const StageTimer timer("factorisation");
  const int64_t size = matrix.size();
  matrix.comm().together([] {
    if (!claim_blas_buffer()) throw std::bad_alloc();
  });
  std::vector<double> diagonal(size, 0);
  for (int64_t i = 0; i < size; ++i) diagonal[i] = matrix.owns(i) ? matrix.row(i)[i] : 0;
  matrix.comm().combine(diagonal);

  Progress progress("inverting the matrix", size);
  Pivot pivot;
  for (int64_t next = 0; next < size; next += Triangle::kBlock) {
    pivot.block = matrix.block_of(next);
    matrix.gather(pivot.block, pivot.columns);
    middle.gather(pivot.block, pivot.changes);
    if (matrix.comm().any(!pivot.invert(diagonal))) return false;
    for (int64_t first = 0; first < size; first += Triangle::kBlock) {
      if (!matrix.owns(first)) continue;
      first == next ? sweep_own_rows(pivot, matrix, middle)
                    : sweep_other_rows(pivot, matrix.block_of(first), matrix, middle);
    }
    progress.advance(pivot.block.size());
  }
  return true;
}

}  // namespace ringscan
