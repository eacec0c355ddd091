#include "solve/calibration/dense_algebra.hpp"

#include <cblas.h>

#include <Eigen/Eigenvalues>

#include "base/error.hpp"
#include "solve/algebra/cholesky.hpp"

// Steps that take n^3 operations go to BLAS. It chooses its kernels for the processor at run time, and
// Eigen's are fixed when it is compiled.
namespace ringscan {
namespace {

void require_blas() {
  if (!claim_blas_buffer()) throw std::bad_alloc();
}

// Turns the lower triangle into its Cholesky factor, and returns whether the matrix was positive.
bool try_to_factorise(DenseMatrix& matrix) {
  require_blas();
  return matrix.rows() == 0 || factorise(matrix.data(), matrix.rows()) == 0;
}

// Adds the products of the `columns` with each other to the lower triangle of `sums`.
void add_column_products(const DenseInput& columns, Eigen::Ref<DenseMatrix> sums) {
  if (columns.size() == 0) return;
  require_blas();
  cblas_dsyrk(CblasRowMajor, CblasLower, CblasTrans, columns.cols(), columns.rows(), 1, columns.data(),
              columns.outerStride(), 1, sums.data(), sums.outerStride());
}

DenseMatrix multiply(const DenseInput& left, CBLAS_TRANSPOSE transposed, const DenseInput& right) {
  DenseMatrix result = DenseMatrix::Zero(transposed == CblasTrans ? left.cols() : left.rows(), right.cols());
  if (left.size() == 0 || right.size() == 0) return result;
  require_blas();
  cblas_dgemm(CblasRowMajor, transposed, CblasNoTrans, result.rows(), result.cols(), right.rows(), 1,
              left.data(), left.outerStride(), right.data(), right.outerStride(), 1, result.data(),
              result.cols());
  return result;
}

}  // namespace

DenseMatrix product(const DenseInput& left, const DenseInput& right) {
  return multiply(left, CblasNoTrans, right);
}

DenseMatrix column_products(const DenseInput& left, const DenseInput& right) {
  return multiply(left, CblasTrans, right);
}

DenseMatrix column_products(const DenseInput& columns) {
  DenseMatrix sums = DenseMatrix::Zero(columns.cols(), columns.cols());
  add_column_products(columns, sums);
  sums.triangularView<Eigen::StrictlyUpper>() = sums.transpose();
  return sums;
}

DenseMatrix lower_factor_of(DenseMatrix matrix) {
  if (!try_to_factorise(matrix))
    throw Failure("the matrix of the gains and templates is singular; a lower map.max_condition may help");
  matrix.triangularView<Eigen::StrictlyUpper>().setZero();
  return matrix;
}

void divide_by_factor(const DenseInput& factor, Eigen::Ref<DenseMatrix> columns, bool transposed) {
  if (columns.size() == 0) return;
  cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, transposed ? CblasTrans : CblasNoTrans, CblasNonUnit,
              columns.rows(), columns.cols(), 1, factor.data(), factor.outerStride(), columns.data(),
              columns.outerStride());
}

// The factor's inverse is triangular too, and working in panels skips its zeros.
DenseMatrix inverse_of(DenseMatrix matrix) {
  constexpr Eigen::Index kPanel = 96;
  const Eigen::Index size = matrix.rows();
  matrix = lower_factor_of(std::move(matrix));
  DenseMatrix root = DenseMatrix::Identity(size, size);
  for (Eigen::Index first = 0; first < size; first += kPanel) {
    const Eigen::Index rest = size - first;
    divide_by_factor(matrix.block(first, first, rest, rest),
                     root.block(first, first, rest, std::min(kPanel, rest)));
  }
  matrix.setZero();
  for (Eigen::Index first = 0; first < size; first += kPanel) {
    const Eigen::Index end = std::min(first + kPanel, size);
    add_column_products(root.block(first, 0, end - first, end), matrix.block(0, 0, end, end));
  }
  root = matrix.selfadjointView<Eigen::Lower>();
  return root;
}

EigenPairs eigenpairs_of(const DenseMatrix& matrix) {
  if (matrix.rows() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(matrix);
  if (solver.info() != Eigen::Success) throw Failure("the modes of the templates' matrix cannot be found");
  return {solver.eigenvalues(), solver.eigenvectors()};
}

std::vector<int> independent_of(const DenseMatrix& matrix, const std::vector<int>& candidates,
                                double least_share) {
  DenseMatrix left = matrix(candidates, candidates);
  std::vector<int> kept;
  for (Eigen::Index k = 0; k < left.rows(); ++k) {
    if (!(left(k, k) > least_share * matrix(candidates[k], candidates[k]))) continue;
    kept.push_back(candidates[k]);
    const DenseVector pivot = left.row(k).transpose() / std::sqrt(left(k, k));
    left.noalias() -= pivot * pivot.transpose();
  }
  return kept;
}

DenseMatrix modes_below(double limit, const DenseMatrix& matrix, DenseMatrix metric) {
  // Most scans have no such mode, and one factorisation proves that at a small part of the cost.
  DenseMatrix work = matrix - limit * metric;
  if (try_to_factorise(work)) return DenseMatrix::Zero(0, matrix.cols());

  DenseMatrix factor = lower_factor_of(std::move(metric));
  work = matrix;
  divide_by_factor(factor, work);
  work.transposeInPlace();
  divide_by_factor(factor, work);
  const EigenPairs pairs = eigenpairs_of(work);
  work = pairs.vectors.leftCols((pairs.values.array() < limit).count());
  divide_by_factor(factor, work, true);
  return work.transpose();
}

}  // namespace ringscan
