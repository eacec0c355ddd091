#include "mapping/sparse_matrix.hpp"

#include "core/log.hpp"
#include "mapping/row_assembler.hpp"

namespace ringscan {
namespace {

constexpr int64_t kBlockRows = 128;

// Appends the non-zeros among `columns` of a dense row, and returns the new number of entries.
PetscInt append_nonzeros(const double* row, Slab columns, int64_t first_column, PetscInt* indices,
                         double* values, PetscInt count) {
  for (int64_t column = columns.begin; column < columns.end; ++column) {
    indices[count] = static_cast<PetscInt>(column - first_column);
    values[count] = row[column];
    count += row[column] != 0 ? 1 : 0;
  }
  return count;
}

}  // namespace

SparseMatrix::SparseMatrix(const NormalSystem& system) {
  const Comm& comm = system.comm();
  const Slab mine = system.my_rows();
  const int64_t size = system.size();
  // Room for a full matrix; the pages that stay untouched take no memory.
  comm.together([&] {
    for (const auto& [part, width] :
         {std::pair{&own_, mine.size()}, std::pair{&others_, size - mine.size()}}) {
      part->starts.push_back(0);
      part->columns.resize(mine.size() * width + 1);
      part->values.resize(mine.size() * width + 1);
    }
  });

  RowAssembler assembler(system);
  Progress progress("assembling the matrix", size);
  for (int owner = 0; owner < comm.size(); ++owner) {
    const Slab owned = system.rows()[owner];
    for (int64_t first = owned.begin; first < owned.end; first += kBlockRows) {
      const Slab rows = overlap({first, first + kBlockRows}, owned);
      const std::span<double> block = assembler.assemble(rows, RowAssembler::Columns::all, owner);
      progress.advance(rows.size());
      if (owner != comm.rank()) continue;
      for (int64_t r = rows.begin; r < rows.end; ++r) {
        double* row = &block[(r - rows.begin) * size];
        // A baseline that crosses nothing is held at zero, and needs a pivot that is not rounding.
        if (system.null_space().group_of(r) < 0 || row[r] <= 0) row[r] = system.diagonal()[r - mine.begin];
        own_.starts.push_back(append_nonzeros(row, mine, mine.begin, own_.columns.data(), own_.values.data(),
                                              own_.starts.back()));
        PetscInt count = others_.starts.back();
        for (const Slab columns : {Slab{0, mine.begin}, Slab{mine.end, size}}) {
          count = append_nonzeros(row, columns, 0, others_.columns.data(), others_.values.data(), count);
        }
        others_.starts.push_back(count);
      }
    }
  }

  const auto local = static_cast<PetscInt>(mine.size());
  const auto global = static_cast<PetscInt>(size);
  check_petsc(MatCreateMPIAIJWithSplitArrays(comm.raw(), local, local, global, global, own_.starts.data(),
                                             own_.columns.data(), own_.values.data(), others_.starts.data(),
                                             others_.columns.data(), others_.values.data(), matrix_.out()));
}

}  // namespace ringscan
