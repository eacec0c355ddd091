#pragma once

#include "solve/offsets/normal_system.hpp"

namespace ringscan {

/// Forms dense blocks of rows of the crossings' matrix. Each rank adds what its pixels give, and the sum
/// goes to one rank. Blocks must be asked for in rising order from `first_row`, without gaps.
class RowAssembler {
 public:
  explicit RowAssembler(const NormalSystem& system, int64_t first_row = 0);

  enum class Columns { all, from_first_row };

  /// The block, row by row; meaningful on `owner` alone, and until the next call. Collective.
  std::span<double> assemble(Slab rows, Columns columns, int owner);

 private:
  // Each pixel's first cell that no block has used, and that cell's baseline. Scanning the baselines is
  // much cheaper than searching the cells.
  struct Cursors {
    Array<int32_t> cell;
    Array<int32_t> baseline;
  };

  const NormalSystem& system_;
  std::vector<Cursors> cursors_;  ///< For each term.
  Array<int32_t> crossed_;        ///< The pixels that have cells in the block.
  Array<double> block_;
};

}  // namespace ringscan
