#include "solve/calibration/dense_algebra.hpp"

#include <cblas.h>

#include <Eigen/Eigenvalues>

#include "base/error.hpp"
#include "solve/algebra/cholesky.hpp"

// Steps that take n^3 operations go to BLAS. It chooses its kernels for the processor at run time, and
// Eigen's are fixed when it is compiled.
namespace ringscan {
namespace {

using DenseView = Eigen::Ref<DenseMatrix>;

// Turns the lower triangle into its Cholesky factor, and returns whether the matrix was positive.
bool try_to_factorise(DenseMatrix& matrix) {
  if (!claim_blas_buffer()) throw std::bad_alloc();
  return matrix.rows() == 0 || factorise(matrix.data(), matrix.rows()) == 0;
}

DenseMatrix lower_factor_of(DenseMatrix matrix) {
  if (!try_to_factorise(matrix))
    throw Failure("the matrix of the gains and templates is singular; a lower map.max_condition may help");
  return matrix;
}

// Multiplies `columns` from the left by the inverse of the lower triangle of `factor`, or of its transpose.
void divide_by_factor(DenseView factor, DenseView columns, CBLAS_TRANSPOSE transposed = CblasNoTrans) {
  if (columns.size() == 0) return;
  cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, transposed, CblasNonUnit, columns.rows(), columns.cols(),
              1, factor.data(), factor.outerStride(), columns.data(), columns.outerStride());
}

// Adds `sign` times the products of the `columns` with each other to the lower triangle of `sums`.
void add_column_products(double sign, DenseView columns, DenseView sums) {
  if (columns.size() == 0) return;
  cblas_dsyrk(CblasRowMajor, CblasLower, CblasTrans, columns.cols(), columns.rows(), sign, columns.data(),
              columns.outerStride(), 1, sums.data(), sums.outerStride());
}

}  // namespace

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
    add_column_products(1, root.block(first, 0, end - first, end), matrix.block(0, 0, end, end));
  }
  root = matrix.selfadjointView<Eigen::Lower>();
  return root;
}

DenseMatrix eliminate(const DenseMatrix& matrix, const std::vector<int>& kept, const std::vector<int>& free) {
  DenseMatrix left = matrix(kept, kept), coupling = matrix(free, kept);
  DenseMatrix factor = lower_factor_of(matrix(free, free));
  divide_by_factor(factor, coupling);
  add_column_products(-1, coupling, left);
  return left.selfadjointView<Eigen::Lower>();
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
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(work);
  if (solver.info() != Eigen::Success) throw Failure("the modes of the templates' matrix cannot be found");
  work = solver.eigenvectors().leftCols((solver.eigenvalues().array() < limit).count());
  divide_by_factor(factor, work, CblasTrans);
  return work.transpose();
}

}  // namespace ringscan
