#pragma once

#include "solve/normal/cell_matrix.hpp"
#include "solve/normal/template_equations.hpp"

namespace ringscan {

/// Forms dense blocks of rows of any normal equations, for the solvers that need a matrix.
///
/// A `CellMatrix` gives its rows from the hit table, in a single pass for all of them. Any other operator,
/// such as a prior, is applied to one unit vector for each row.
class RowAssembler {
 public:
  /// Blocks must be asked for in rising order from `first_row`, without gaps. The equations must outlive it.
  explicit RowAssembler(const TemplateEquations& equations, int64_t first_row = 0);

  enum class Columns { all, from_first_row };
  /// Returns the block, row by row, with `null_space_weight` times the projection on the null space added.
  /// All ranks call it together, but the result is meaningful on `owner` alone, and only until the next call.
  std::span<double> assemble(Slab rows, Columns columns, int owner, double null_space_weight = 0);

 private:
  /// Each pixel's first cell that no block has used, and that cell's baseline. Scanning the baselines is much
  /// cheaper than searching the cells.
  struct Cursors {
    Array<int32_t> cell;
    Array<int32_t> baseline;
  };

  void add_cells(Slab rows, int64_t first_column);
  void add_unit_products(Slab rows, int64_t first_column);
  void add_null_space(Slab rows, int64_t first_column, double weight, int owner);

  const TemplateEquations& equations_;
  /// Null unless the samples' part of the matrix is such a kernel.
  const CellMatrix* cells_;
  /// Each term of the crossings has its own cursors.
  std::vector<Cursors> cursors_;
  /// The pixels that have cells in the block.
  Array<int32_t> crossed_;
  Array<double> block_;
  /// The last null vector that was found, for all ranks' rows, and its squared norm.
  std::vector<double> null_vector_;
  double null_square_ = 0;
};

}  // namespace ringscan
