#pragma once

#include "mapping/offsets/normal_system.hpp"
#include "mapping/solvers/petsc.hpp"

namespace ringscan {

/// The crossings' matrix as a distributed sparse PETSc matrix. Construction is collective.
class SparseMatrix {
 public:
  explicit SparseMatrix(const NormalSystem& system);

  Mat raw() const { return matrix_.raw(); }
  /// Whether any diagonal element is too near rounding to divide by.
  bool has_vanishing_pivots() const { return vanishing_pivots_; }

 private:
  // PETSc keeps a rank's own columns apart from the others, and works in these arrays without a copy.
  struct CompressedRows {
    Array<PetscInt> starts;
    Array<PetscInt> columns;
    Array<double> values;
  };

  /// Takes the next of this rank's rows from a dense block.
  void append(const NormalSystem& system, Slab rows, std::span<double> block);

  CompressedRows own_;
  CompressedRows others_;
  PetscMatrix matrix_;
  bool vanishing_pivots_ = false;
};

}  // namespace ringscan
