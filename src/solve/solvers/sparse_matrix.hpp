#pragma once

#include "solve/normal/template_equations.hpp"
#include "solve/solvers/petsc.hpp"

namespace ringscan {

/// A normal matrix in compressed rows, as PETSc takes them. All ranks make every call together.
class SparseMatrix {
 public:
  /// Assembles this rank's rows of the equations' matrix.
  explicit SparseMatrix(const TemplateEquations& equations);

  /// Returns a PETSc matrix that works in this object's arrays, and must not outlive them. Only one such
  /// matrix may live at a time.
  PetscMatrix lend(const LinearSystem& system);
  /// Sets this rank's rows, which begin at `first_row`, to `factor` times the matrix times all rows of a
  /// batch. It needs no other rank.
  void multiply(Batch<const float> all, int64_t first_row, double factor, Batch<float> mine) const;
  /// Whether any diagonal element is too near rounding to divide by.
  bool has_vanishing_pivots() const { return vanishing_pivots_; }

 private:
  // PETSc keeps a rank's own columns apart from the others, and works in these arrays without a copy.
  struct CompressedRows {
    Array<PetscInt> starts;
    Array<PetscInt> columns;
    Array<double> values;
  };

  /// Takes the next of this rank's rows from a dense block. `probe` is zero in the rows that are wholly in
  /// the null space.
  void append(const LinearSystem& system, std::span<const double> probe, Slab rows, std::span<double> block);

  CompressedRows own_;
  CompressedRows others_;
  /// PETSc renumbers the columns of `others_` from 0, and this has the true column for each of its numbers.
  /// It is empty until the first `lend`.
  std::vector<PetscInt> true_columns_;
  bool vanishing_pivots_ = false;
};

}  // namespace ringscan
