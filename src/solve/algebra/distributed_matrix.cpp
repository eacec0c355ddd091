#include "solve/algebra/distributed_matrix.hpp"

#include <cblas.h>

#include <filesystem>

#include "base/log.hpp"
#include "base/timer.hpp"
#include "solve/algebra/cholesky.hpp"
#include "solve/algebra/matrix_product.hpp"

// A block is stored column by column. By symmetry that is a panel of the lower triangle, stored by rows: a
// square tile on the diagonal, and what lies below it. The code here speaks of those panels, and the factor
// is L in A = L L'. Any run of a panel's rows is one piece of the store.
namespace ringscan {
namespace {

constexpr int64_t kSmallestBlock = 8;
// A rank needs room for the block being filled or shared, the one being changed, and MPI's copy in a sum.
constexpr double kBlocksUnderWay = 3;

using Panel = Batch<double>;
using ConstPanel = Batch<const double>;

template <class Real>
Batch<Real> tile_of(Batch<Real> panel) {
  return panel.part({0, panel.width});
}

template <class Real>
Batch<Real> below_tile(Batch<Real> panel) {
  return panel.part({panel.width, panel.rows});
}

// Multiplies `panel` from one side by the inverse of the lower triangle of `tile`, or of its transpose.
void divide_by_tile(CBLAS_SIDE side, ConstPanel tile, CBLAS_TRANSPOSE transposed, Panel panel) {
  cblas_dtrsm(CblasRowMajor, side, CblasLower, transposed, CblasNonUnit, static_cast<blasint>(panel.rows),
              panel.width, 1, tile.values, tile.width, panel.values, panel.width);
}

// Rounding leaves the two halves of a tile slightly different. This copies the lower to the upper.
void mirror_tile(Panel tile) {
  for (int i = 0; i < tile.width; ++i) {
    for (int j = 0; j < i; ++j) tile(j, i) = tile(i, j);
  }
}

}  // namespace

BlockLayout BlockLayout::choose(int64_t size, int ranks, double allowed_bytes) {
  const BlockLayout in_memory{
      std::clamp(size / (int64_t{4} * ranks), kSmallestBlock, BlockLayout().block_rows)};
  if (in_memory.bytes(size, ranks) <= allowed_bytes) return in_memory;
  const auto fitting = static_cast<int64_t>(allowed_bytes / BlockLayout{1, true}.bytes(size, ranks));
  return {std::clamp(fitting, kSmallestBlock, in_memory.block_rows), true};
}

double BlockLayout::bytes(int64_t size, int ranks) const {
  const auto rows = static_cast<double>(size);
  return sizeof(double) * rows *
         ((in_file ? 0 : rows / 2 / ranks) + kBlocksUnderWay * static_cast<double>(block_rows));
}

DistributedMatrix::DistributedMatrix(const Comm& comm, int64_t size, BlockLayout layout,
                                     const std::string& scratch_folder)
    : comm_(comm), size_(size), block_rows_(layout.block_rows) {
  int64_t stored = 0;
  for (int64_t first = 0; first < size; first += block_rows_) {
    blocks_.push_back(overlap({first, first + block_rows_}, {0, size}));
    starts_.push_back(stored);
    if (owns(first)) stored += blocks_.back().size() * (size - first);
  }
  comm.together([&] {
    if (!claim_blas_buffer()) throw std::bad_alloc();
    if (!layout.in_file) {
      store_.emplace(stored);
      return;
    }
    log_line(fmt::format("factorising in {} blocks of {} rows through a scratch file", blocks_.size(),
                         block_rows_));
    store_.emplace(stored,
                   scratch_folder.empty() ? std::filesystem::temp_directory_path().string() : scratch_folder);
  });
}

Panel DistributedMatrix::open(Slab block, Slab columns) {
  const auto position = [&](int64_t column) {
    return starts_[block.begin / block_rows_] + (column - block.begin) * block.size();
  };
  return {store_->open({position(columns.begin), position(columns.end)}), static_cast<int>(block.size())};
}

template <class Change>
void DistributedMatrix::change_blocks(Slab rows, int64_t first_column, Change change) {
  comm_.together([&] {
    for (const Slab block : blocks_) {
      if (!rows.contains(block.begin) || !owns(block.begin)) continue;
      change(block, open(block, {std::max(block.begin, first_column), size_}));
      store_->save();
    }
  });
}

Panel DistributedMatrix::share(Slab block, Array<double>& room) {
  comm_.together([&] {
    room.resize(block.size() * (size_ - block.begin));
    if (owns(block.begin)) std::ranges::copy(open(block).flat(), room.begin());
  });
  comm_.broadcast_bytes(room.data(), room.size() * sizeof(double), owner_of(block.begin));
  return {room, static_cast<int>(block.size())};
}

DistributedMatrix::Row DistributedMatrix::row(int64_t number) {
  const Slab block = block_of(number);
  return {open(block).values + (number - block.begin), block.size(), {block.begin, size_}};
}

void DistributedMatrix::set_block(Slab block, std::span<const double> rows) {
  const Panel panel = open(block);
  const auto length = static_cast<blasint>(panel.rows);
  cblas_domatcopy(CblasRowMajor, CblasTrans, panel.width, length, 1, rows.data(), length, panel.values,
                  panel.width);
  store_->save();
}

Array<double> DistributedMatrix::gather_block(Slab block) {
  Array<double> values(size_ * block.size(), 0);
  const Panel whole(values, static_cast<int>(block.size()));
  for (const Slab earlier : blocks_) {
    if (earlier.begin >= block.begin || !owns(earlier.begin)) continue;
    const Panel tile = open(earlier, block);
    cblas_domatcopy(CblasRowMajor, CblasTrans, whole.width, tile.width, 1, tile.values, tile.width,
                    whole.part(earlier).values, whole.width);
  }
  comm_.sum_to(owner_of(block.begin), whole.part({0, block.begin}).flat());
  if (owns(block.begin)) {
    std::ranges::copy(open(block).flat(), whole.part(block).values);
    mirror_tile(whole.part(block));
  }
  return values;
}

std::vector<double> DistributedMatrix::diagonal() {
  std::vector<double> values(size_, 0);
  for (const Slab block : blocks_) {
    if (!owns(block.begin)) continue;
    const Panel tile = open(block, block);
    for (int i = 0; i < tile.width; ++i) values[block.begin + i] = tile(i, i);
  }
  comm_.combine(values);
  return values;
}

std::optional<int64_t> DistributedMatrix::factorise(std::span<const double> least_pivots) {
  const StageTimer timer("factorisation");
  const auto work_from = [&](int64_t row) { return (size_ - row) * (size_ - row) * (size_ - row); };
  Progress progress("factorising the matrix", work_from(0));
  Array<double> room;
  for (const Slab block : blocks_) {
    int64_t failed_row = size_;
    change_blocks(block, 0, [&](Slab /*same*/, Panel panel) {
      const int not_positive = ringscan::factorise(panel.values, panel.width) - 1;
      // The pivot of an undetermined row is rounding, whose sign must not decide.
      for (int i = 0; i < panel.width; ++i) {
        if (i != not_positive && panel(i, i) * panel(i, i) > least_pivots[block.begin + i]) continue;
        failed_row = block.begin + i;
        return;
      }
      divide_by_tile(CblasRight, panel, CblasTrans, below_tile(panel));
    });
    failed_row = comm_.min(failed_row);
    if (failed_row < size_) return failed_row;
    const Panel factor = share(block, room);
    change_blocks({block.end, size_}, 0, [&](Slab later, Panel panel) {
      const Panel beside = factor.part({later.begin - block.begin, factor.rows});
      add_matrix_product(-1, beside, Taken::as_is, beside.part({0, later.size()}), Taken::transposed, panel);
    });
    progress.advance(work_from(block.begin) - work_from(block.end));
  }
  return std::nullopt;
}

// It solves L y = b, and then L' x = y. Every rank works on each step, with the tiles that its panels have in
// the rows of the current block.
void DistributedMatrix::substitute(Batch<double> vectors) {
  for (const Slab block : blocks_) {
    const Panel piece = vectors.part(block);
    if (!owns(block.begin)) std::ranges::fill(piece.flat(), 0);
    for (const Slab earlier : blocks_) {
      if (earlier.begin >= block.begin || !owns(earlier.begin)) continue;
      add_matrix_product(-1, open(earlier, block), Taken::as_is, vectors.part(earlier), Taken::as_is, piece);
    }
    comm_.sum_to(owner_of(block.begin), piece.flat());
    if (owns(block.begin)) divide_by_tile(CblasLeft, open(block, block), CblasNoTrans, piece);
  }
  for (auto block = blocks_.rbegin(); block != blocks_.rend(); ++block) {
    const Panel piece = vectors.part(*block);
    if (owns(block->begin)) divide_by_tile(CblasLeft, open(*block, *block), CblasTrans, piece);
    comm_.broadcast_bytes(piece.values, piece.flat().size_bytes(), owner_of(block->begin));
    for (auto earlier = block + 1; earlier != blocks_.rend(); ++earlier) {
      if (!owns(earlier->begin)) continue;
      add_matrix_product(-1, open(*earlier, *block), Taken::transposed, piece, Taken::as_is,
                         vectors.part(*earlier));
    }
  }
}

// L^-1 is the product of one step of substitution for each block. Applying each step to both sides at once
// keeps the matrix symmetric, so it stays in its place, and takes half the arithmetic of two substitutions.
void DistributedMatrix::enclose_in_inverse(DistributedMatrix& middle) {
  const StageTimer timer("factorisation");
  Progress progress("inverting the matrix", size_ * size_ + size_);
  Array<double> room;
  const auto advance = [&](Slab block) {
    progress.advance(block.size() * (2 * size_ + 1 - block.begin - block.end) / 2);
  };
  for (const Slab block : blocks_) {
    middle.eliminate_forward(block, share(block, room));
    advance(block);
  }
  for (auto block = blocks_.rbegin(); block != blocks_.rend(); ++block) {
    middle.eliminate_backward(*block, share(*block, room));
    advance(*block);
  }
}

// Let the factor have the tile D and B below it, and let this matrix have T and C there, once both are
// divided by D. The later blocks lose B C' + C B' - B T B', which is B H' + H B' with H = C - B T / 2.
void DistributedMatrix::eliminate_forward(Slab block, Batch<const double> factor) {
  const ConstPanel below = below_tile(factor);
  const auto subtract_half = [&](Slab /*same*/, Panel panel) {
    add_matrix_product(-0.5, below, Taken::as_is, tile_of(panel), Taken::as_is, below_tile(panel));
  };
  change_blocks(block, 0, [&](Slab same, Panel panel) {
    mirror_tile(panel);
    divide_by_tile(CblasRight, factor, CblasTrans, panel);
    divide_by_tile(CblasLeft, factor, CblasNoTrans, tile_of(panel));
    subtract_half(same, panel);
  });
  Array<double> room;
  const ConstPanel halfway = share(block, room);
  change_blocks({0, size_}, block.begin, [&](Slab other, Panel panel) {
    if (other == block) return subtract_half(other, panel);
    if (other.begin < block.begin) {
      const Panel beside = panel.part({0, block.size()});
      divide_by_tile(CblasLeft, factor, CblasNoTrans, beside);
      add_matrix_product(-1, below, Taken::as_is, beside, Taken::as_is,
                         panel.part({block.size(), panel.rows}));
      return;
    }
    const Slab own{other.begin - block.begin, other.end - block.begin}, onwards{own.begin, factor.rows};
    add_matrix_product(-1, factor.part(onwards), Taken::as_is, halfway.part(own), Taken::transposed, panel);
    add_matrix_product(-1, halfway.part(onwards), Taken::as_is, factor.part(own), Taken::transposed, panel);
  });
}

// Let the factor have the tile D and B below it, and let this matrix have T and C there, and Z in the later
// blocks. Before both are divided by D, C becomes C - Z B, and T loses B' C + (C - Z B)' B.
void DistributedMatrix::eliminate_backward(Slab block, Batch<const double> factor) {
  const ConstPanel below = below_tile(factor);
  Array<double> room(below.flat().size(), 0);
  const Panel pulled(room, factor.width);
  change_blocks({0, size_}, block.begin, [&](Slab other, Panel panel) {
    if (other.begin < block.begin) {
      const Panel beside = panel.part({0, block.size()});
      add_matrix_product(-1, below, Taken::transposed, panel.part({block.size(), panel.rows}), Taken::as_is,
                         beside);
      divide_by_tile(CblasLeft, factor, CblasTrans, beside);
    } else if (other.begin > block.begin) {
      const Slab own{other.begin - block.end, other.end - block.end};
      add_matrix_product(1, panel, Taken::as_is, below.part(own), Taken::as_is,
                         pulled.part({own.begin, pulled.rows}));
      add_matrix_product(1, below_tile(panel), Taken::transposed, below.part({own.end, below.rows}),
                         Taken::as_is, pulled.part(own));
    }
  });
  comm_.sum_to(owner_of(block.begin), room);
  change_blocks(block, 0, [&](Slab /*same*/, Panel panel) {
    const Panel tile = tile_of(panel), rest = below_tile(panel);
    add_matrix_product(-1, below, Taken::transposed, rest, Taken::as_is, tile);
    std::ranges::transform(rest.flat(), room, rest.values, std::minus());
    add_matrix_product(-1, rest, Taken::transposed, below, Taken::as_is, tile);
    divide_by_tile(CblasRight, factor, CblasNoTrans, panel);
    divide_by_tile(CblasLeft, factor, CblasTrans, tile);
  });
}

}  // namespace ringscan
