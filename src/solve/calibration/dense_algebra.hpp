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

DenseMatrix inverse_of(DenseMatrix matrix);
/// What is left of the `kept` rows and columns of a normal matrix once the `free` unknowns have taken their
/// best values. This is the Schur complement.
DenseMatrix eliminate(const DenseMatrix& matrix, const std::vector<int>& kept, const std::vector<int>& free);
/// Those `candidates`, in their order, whose vectors the earlier ones cannot make up to within `least_share`
/// of their squares. `matrix` holds the vectors' products, and may be singular.
std::vector<int> independent_of(const DenseMatrix& matrix, const std::vector<int>& candidates,
                                double least_share);
/// The solutions v of `matrix` v = e `metric` v that have e below `limit`, one in each row and in the order
/// of rising e. Each has v' `metric` v = 1.
DenseMatrix modes_below(double limit, const DenseMatrix& matrix, DenseMatrix metric);

}  // namespace ringscan
