#pragma once

#include "base/array.hpp"
#include "base/mpi/comm.hpp"

namespace ringscan {

/// A symmetric matrix whose blocks of rows are dealt out to the ranks in turn. A row reaches to the end of
/// its block on the diagonal.
class Triangle {
 public:
  static constexpr int64_t kBlock = 192;

  /// All zero. Collective.
  Triangle(const Comm& comm, int64_t size);

  const Comm& comm() const { return comm_; }
  int64_t size() const { return size_; }
  int owner_of(int64_t row) const { return static_cast<int>(row / kBlock % comm_.size()); }
  bool owns(int64_t row) const { return owner_of(row) == comm_.rank(); }
  Slab block_of(int64_t row) const {
    return overlap({row / kBlock * kBlock, (row / kBlock + 1) * kBlock}, {0, size_});
  }
  std::span<double> row(int64_t number);
  /// Fills shape (size, block) with the whole of a block's columns, on all ranks. Collective.
  void gather(Slab block, Array<double>& columns);

  /// On the busiest rank.
  static double bytes(double size, int ranks) {
    return sizeof(double) * size * (size / 2 / ranks + 3 * kBlock);
  }

 private:
  Comm comm_;
  int64_t size_;
  std::vector<Array<double>> blocks_;
};

/// Turns `middle` S into A^-1 S A^-1, and uses up `matrix` A. False if A is singular. Collective.
bool enclose_in_inverse(Triangle& matrix, Triangle& middle);

}  // namespace ringscan
