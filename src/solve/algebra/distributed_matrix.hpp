#pragma once

#include <optional>

#include "base/mpi/comm.hpp"
#include "solve/algebra/batch.hpp"
#include "solve/algebra/block_store.hpp"

namespace ringscan {

/// How a `DistributedMatrix` is cut, and where it is kept. It must be the same on all ranks.
struct BlockLayout {
  int64_t block_rows = 192;
  bool in_file = false;

  /// The layout that suits a matrix of `size` rows, if a rank may take `allowed_bytes`. It takes more if even
  /// the smallest blocks do not fit.
  static BlockLayout choose(int64_t size, int ranks, double allowed_bytes);
  /// The memory that such a matrix takes on the busiest rank, with its working space.
  double bytes(int64_t size, int ranks) const;
};

/// A dense symmetric matrix, and then its Cholesky factor. Its blocks of rows are dealt out to the ranks in
/// turn. The owner of a block keeps its rows from the block's first column on, in memory or in a scratch
/// file.
class DistributedMatrix {
 public:
  /// Makes a matrix of zeros. An empty `scratch_folder` stands for the system's. All ranks must call it.
  DistributedMatrix(const Comm& comm, int64_t size, BlockLayout layout = {},
                    const std::string& scratch_folder = {});

  const Comm& comm() const { return comm_; }
  int64_t size() const { return size_; }
  /// The rows of every block, in rising order.
  const std::vector<Slab>& blocks() const { return blocks_; }
  Slab block_of(int64_t row) const { return blocks_[row / block_rows_]; }
  int owner_of(int64_t row) const { return static_cast<int>(row / block_rows_ % comm_.size()); }
  bool owns(int64_t row) const { return owner_of(row) == comm_.rank(); }

  /// The elements that are kept of one row.
  struct Row {
    double* first;
    int64_t stride;
    Slab columns;

    double& operator[](int64_t column) const { return first[(column - columns.begin) * stride]; }
  };
  /// Gives access to one of this rank's rows. The matrix must be in memory.
  Row row(int64_t number);
  /// Gives access to what is kept of one of this rank's blocks, in the shape (columns, block's rows). Changes
  /// last only if the matrix is in memory.
  Batch<double> open(Slab block) { return open(block, {block.begin, size_}); }
  /// Sets one of this rank's blocks. `rows` holds it row by row, from the block's first column on.
  void set_block(Slab block, std::span<const double> rows);
  /// Returns the whole of a block's rows on their owner, in the shape (size, block's rows). All ranks must
  /// call it.
  Array<double> gather_block(Slab block);
  /// Returns the whole diagonal on every rank. All ranks must call it.
  std::vector<double> diagonal();

  /// Turns the matrix into its Cholesky factor. It stops at the first row whose pivot does not exceed its
  /// entry in `least_pivots`, and returns that row on all ranks, which must call it together.
  std::optional<int64_t> factorise(std::span<const double> least_pivots);
  /// Replaces right-hand sides, of any number, by their solutions with the factorised matrix. Every rank
  /// gives all rows, and gets them all.
  void substitute(Batch<double> vectors);
  /// Turns `middle`, S, into A^-1 S A^-1, where A is this factorised matrix. Both must have the same size and
  /// block size. All ranks must call it.
  void enclose_in_inverse(DistributedMatrix& middle);

 private:
  /// Some columns of one of this rank's blocks, in the shape (columns, block's rows). They are valid until
  /// the next call, and changes to them last only once the store has saved them.
  Batch<double> open(Slab block, Slab columns);
  /// Calls `change(block, its columns from `first_column` or its diagonal on)` for this rank's blocks among
  /// `rows`, and saves them. All ranks must call it.
  template <class Change>
  void change_blocks(Slab rows, int64_t first_column, Change change);
  /// Copies a block, in the shape of `open`, from its owner into `room` on all ranks.
  Batch<double> share(Slab block, Array<double>& room);
  /// Turns this matrix S into E S E', where E is the step of forward substitution with one block of a factor.
  void eliminate_forward(Slab block, Batch<const double> factor);
  /// Turns this matrix S into E' S E, where E is the step of forward substitution with one block of a factor.
  void eliminate_backward(Slab block, Batch<const double> factor);

  Comm comm_;
  int64_t size_, block_rows_;
  std::vector<Slab> blocks_;
  std::vector<int64_t> starts_;  ///< Where each of this rank's blocks starts in the store.
  std::optional<BlockStore> store_;
};

}  // namespace ringscan
