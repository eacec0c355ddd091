#include "solve/calibration/dense.hpp"

#include <cblas.h>

#include <algorithm>
#include <numeric>

#include "base/error.hpp"
#include "solve/algebra/cholesky.hpp"

extern "C" {
void dpotri_(const char* triangle, const blasint* size, double* matrix, const blasint* stride, blasint* info);
void dsygv_(const blasint* type, const char* job, const char* triangle, const blasint* size, double* matrix,
            const blasint* stride, double* metric, const blasint* metric_stride, double* values, double* work,
            const blasint* work_size, blasint* info);
}

namespace ringscan {
namespace {

void require_blas() {
  if (!claim_blas_buffer()) throw std::bad_alloc();
}

void require_positive(blasint info) {
  if (info != 0)
    throw Failure("the matrix of the gains and templates is singular; a lower map.max_condition may help");
}

void mirror_lower_triangle(Dense& matrix) {
  for (std::int64_t i = 0; i < matrix.rows; ++i) {
    for (std::int64_t j = 0; j < i; ++j) matrix(j, i) = matrix(i, j);
  }
}

}  // namespace

Dense Dense::part(std::span<const int> some_rows, std::span<const int> some_columns) const {
  Dense taken(std::ssize(some_rows), std::ssize(some_columns));
  double* next = taken.values.data();
  for (const int i : some_rows) {
    for (const int j : some_columns) *next++ = (*this)(i, j);
  }
  return taken;
}

std::vector<double> Dense::times(std::span<const double> vector) const {
  std::vector<double> product(rows);
  for (std::int64_t i = 0; i < rows; ++i)
    product[i] = std::inner_product(vector.begin(), vector.end(), row(i).begin(), 0.0);
  return product;
}

void Dense::add_outer(double factor, std::span<const double> vector) {
  for (std::int64_t i = 0; i < rows; ++i) {
    for (std::int64_t j = 0; j < columns; ++j) (*this)(i, j) += factor * vector[i] * vector[j];
  }
}

Dense inverse_of(Dense matrix) {
  if (matrix.rows == 0) return matrix;
  require_blas();
  require_positive(factorise(matrix.values.data(), matrix.rows));
  const auto size = static_cast<blasint>(matrix.rows);
  blasint info = 0;
  dpotri_("U", &size, matrix.values.data(), &size, &info);
  require_positive(info);
  mirror_lower_triangle(matrix);
  return matrix;
}

Dense eliminate(const Dense& matrix, std::span<const int> kept, std::span<const int> free) {
  Dense left = matrix.part(kept, kept);
  if (kept.empty() || free.empty()) return left;
  require_blas();
  Dense factor = matrix.part(free, free), coupling = matrix.part(free, kept);
  require_positive(factorise(factor.values.data(), factor.rows));
  const auto rows = static_cast<blasint>(coupling.rows), columns = static_cast<blasint>(coupling.columns);
  cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, rows, columns, 1,
              factor.values.data(), rows, coupling.values.data(), columns);
  cblas_dsyrk(CblasRowMajor, CblasLower, CblasTrans, columns, rows, -1, coupling.values.data(), columns, 1,
              left.values.data(), columns);
  mirror_lower_triangle(left);
  return left;
}

std::vector<int> independent_of(const Dense& matrix, std::span<const int> candidates, double least_share) {
  Dense left = matrix.part(candidates, candidates);
  std::vector<int> kept;
  for (std::int64_t k = 0; k < left.rows; ++k) {
    if (!(left(k, k) > least_share * matrix(candidates[k], candidates[k]))) continue;
    kept.push_back(candidates[k]);
    const std::vector<double> pivot(left.row(k).begin(), left.row(k).end());
    left.add_outer(-1 / pivot[k], pivot);
  }
  return kept;
}

std::vector<double> find_modes(Dense& matrix, Dense metric) {
  std::vector<double> values(matrix.rows), work(64 * matrix.rows);
  if (values.empty()) return values;
  require_blas();
  const auto size = static_cast<blasint>(matrix.rows), work_size = static_cast<blasint>(work.size());
  const blasint type = 1;
  blasint info = 0;
  dsygv_(&type, "V", "U", &size, matrix.values.data(), &size, metric.values.data(), &size, values.data(),
         work.data(), &work_size, &info);
  require_positive(info);
  return values;
}

}  // namespace ringscan
