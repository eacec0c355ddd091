#pragma once

#include "base/mpi/comm.hpp"
#include "solve/calibration/dense_algebra.hpp"

namespace ringscan {

/// A symmetric matrix that is the sum of dense blocks, which share no row, and of a few outer products. With
/// a block for each detector, its size and the cost of its algebra grow in proportion to the detectors. With
/// a single block it is a plain dense matrix. Calls that factorise throw `Failure` if a block is not
/// positive.
class BlockMatrix {
 public:
  struct Block {
    std::vector<int> rows;
    DenseMatrix values;
  };

  BlockMatrix() = default;
  /// Each row must be in one block.
  explicit BlockMatrix(std::vector<Block> blocks);

  Eigen::Index size() const { return std::ssize(places_); }
  DenseVector diagonal() const;
  /// The elements among some rows. It takes the square of their number.
  DenseMatrix among(const std::vector<int>& rows) const;
  DenseMatrix times(const DenseInput& columns) const;
  DenseVector operator*(const DenseVector& vector) const;

  /// Adds `columns` `core` `columns`', where `core` is symmetric.
  void add_products(const DenseInput& columns, const DenseMatrix& core);
  void add_outer_product(double factor, const DenseVector& vector);
  /// Cuts some rows and their columns off from the others.
  void isolate(const std::vector<int>& rows, double diagonal);

  /// What is left of the `kept` rows and columns, in their order, once the `free` unknowns have taken their
  /// best values and all others are zero. This is the Schur complement.
  BlockMatrix eliminate(const std::vector<int>& kept, const std::vector<int>& free = {}) const;
  BlockMatrix inverse() const;
  /// This is the dense `modes_below`. Among several blocks, it finds the modes that the outer products make.
  DenseMatrix modes_below(double limit, const BlockMatrix& metric) const;

  /// Gives every rank the matrix of rank 0. All ranks must call it together.
  void broadcast(const Comm& comm);

 private:
  struct Place {
    int block, row;
  };

  /// Adds `columns` `core`^-1 `columns`'.
  void add_inverse_products(const DenseMatrix& columns, const DenseMatrix& core);
  /// Adds the outer product of each column with itself, times its factor.
  void add_columns(const DenseMatrix& columns, const DenseVector& factors);
  /// The inverse of the blocks alone.
  BlockMatrix inverse_of_blocks() const;

  std::vector<Block> blocks_;
  std::vector<Place> places_;
  /// The outer products are those of these columns, each times its sign.
  DenseMatrix border_;
  DenseVector signs_;
};

/// Gives every rank the matrix of rank 0. All ranks must call it together.
void broadcast_matrix(const Comm& comm, DenseMatrix& matrix);

}  // namespace ringscan
