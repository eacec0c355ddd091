#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

#include "base/slab.hpp"

// The algebra of the templates' normal matrices. Functions that factorise a matrix throw `Failure` if it is
// not positive. Eigen compiles slowly, so no header that other folders use includes this one.
namespace ringscan {

using DenseMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using DenseVector = Eigen::VectorXd;

/// A view of all values of a `DenseMatrix` or a `DenseVector`.
template <class Dense>
auto as_span(Dense& dense) {
  return std::span(dense.data(), dense.size());
}

inline Eigen::Map<const DenseVector> as_vector(std::span<const double> values) {
  return {values.data(), std::ssize(values)};
}

inline Eigen::Map<const DenseVector> as_vector(std::span<const double> values, Slab part) {
  return {values.data() + part.begin, part.size()};
}

using DenseInput = Eigen::Ref<const DenseMatrix>;

DenseMatrix product(const DenseInput& left, const DenseInput& right);
/// The products of the columns of `left` with those of `right`.
DenseMatrix column_products(const DenseInput& left, const DenseInput& right);
DenseMatrix column_products(const DenseInput& columns);
/// The lower triangular L for which `matrix` is L L'.
DenseMatrix lower_factor_of(DenseMatrix matrix);
/// Multiplies `columns` from the left by the inverse of such a factor, or by that of its transpose.
void divide_by_factor(const DenseInput& factor, Eigen::Ref<DenseMatrix> columns, bool transposed = false);
DenseMatrix inverse_of(DenseMatrix matrix);

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors in columns.
struct EigenPairs {
  DenseVector values;
  DenseMatrix vectors;
};
EigenPairs eigenpairs_of(const DenseMatrix& matrix);

/// Those `candidates`, in their order, whose vectors the earlier ones cannot make up to within `least_share`
/// of their squares. `matrix` holds the vectors' products, and may be singular.
std::vector<int> independent_of(const DenseMatrix& matrix, const std::vector<int>& candidates,
                                double least_share);
/// The solutions v of `matrix` v = e `metric` v that have e below `limit`, one in each row and in the order
/// of rising e. Each has v' `metric` v = 1.
DenseMatrix modes_below(double limit, const DenseMatrix& matrix, DenseMatrix metric);

}  // namespace ringscan
