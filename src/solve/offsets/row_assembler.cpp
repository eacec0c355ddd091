#include "solve/offsets/row_assembler.hpp"

#include "solve/pixels/cell_view.hpp"

namespace ringscan {
namespace {

int32_t baseline_at(const HitTable& table, int64_t pixel, int32_t cell) {
  return cell < table.first_cell[pixel + 1] ? table.cells[cell].baseline : INT32_MAX;
}

}  // namespace

RowAssembler::RowAssembler(const NormalSystem& system, int64_t first_row) : system_(system) {
  for (const Crossings& term : system.terms()) {
    const HitTable& table = term.table();
    Cursors& cursors = cursors_.emplace_back(Cursors{table.first_cell, Array<int32_t>(table.pixels.size())});
    for (int64_t p = 0; p < table.pixels.size(); ++p) {
      while (baseline_at(table, p, cursors.cell[p]) < first_row) ++cursors.cell[p];
      cursors.baseline[p] = term.takes_part(p) ? baseline_at(table, p, cursors.cell[p]) : INT32_MAX;
    }
  }
}

std::span<double> RowAssembler::assemble(Slab rows, Columns columns, int owner) {
  const int64_t first_column = columns == Columns::all ? 0 : rows.begin;
  const int64_t width = system_.size() - first_column;
  block_.assign(rows.size() * width, 0);

  for (std::size_t t = 0; t < cursors_.size(); ++t) {
    const HitTable& table = system_.terms()[t].table();
    const double* coupling = system_.terms()[t].coupling();
    Cursors& cursors = cursors_[t];
    // Listing the block's pixels first lets their cells be fetched ahead of use.
    constexpr int64_t kAhead = 8;
    crossed_.resize(table.pixels.size() + kAhead + 1);
    int64_t count = 0;
    for (int32_t p = 0; p < table.pixels.size(); ++p) {
      crossed_[count] = p;
      count += cursors.baseline[p] < rows.end ? 1 : 0;
    }
    std::fill_n(&crossed_[count], kAhead, 0);
    with_cells(table, [&](auto view) {
      for (int64_t k = 0; k < count; ++k) {
        const Cell* coming = view.cells + view.first_cell[crossed_[k + kAhead]];
        __builtin_prefetch(coming);
        __builtin_prefetch(coming + 8);
        const int64_t p = crossed_[k];
        int32_t c = cursors.cell[p];
        const int32_t begin = columns == Columns::all ? view.first_cell[p] : c;
        const int32_t end = view.first_cell[p + 1];
        for (; c < end && view.cells[c].baseline < rows.end; ++c) {
          view.subtract_scanned(begin, end, view.times(coupling, p, view.weight(c)),
                                &block_[(view.cells[c].baseline - rows.begin) * width], first_column);
        }
        cursors.cell[p] = c;
        cursors.baseline[p] = baseline_at(table, p, c);
      }
    });
  }

  const Slab mine = overlap(rows, system_.my_rows());
  for (int64_t row = mine.begin; row < mine.end; ++row) {
    block_[(row - rows.begin) * width + row - first_column] +=
        system_.row_sizes()[row - system_.my_rows().begin];
  }
  system_.comm().sum_to(owner, block_);
  return block_;
}

}  // namespace ringscan
