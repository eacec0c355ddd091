#include "solve/normal/row_assembler.hpp"

#include <algorithm>
#include "solve/pixels/cell_view.hpp"

namespace ringscan {
namespace {

int32_t baseline_at(const HitTable& table, int64_t pixel, int32_t cell) {
  return cell < table.first_cell[pixel + 1] ? table.cells[cell].baseline : INT32_MAX;
}

}  // namespace

RowAssembler::RowAssembler(const TemplateEquations& equations, int64_t first_row)
    : equations_(equations), cells_(dynamic_cast<const CellMatrix*>(equations.data.get())) {
  if (cells_ == nullptr) return;
  for (const Crossings& term : cells_->terms()) {
    const HitTable& table = term.table();
    Cursors& cursors = cursors_.emplace_back(Cursors{table.first_cell, Array<int32_t>(table.pixels.size())});
    for (int64_t p = 0; p < table.pixels.size(); ++p) {
      while (baseline_at(table, p, cursors.cell[p]) < first_row) ++cursors.cell[p];
      cursors.baseline[p] = term.takes_part(p) ? baseline_at(table, p, cursors.cell[p]) : INT32_MAX;
    }
  }
}

std::span<double> RowAssembler::assemble(Slab rows, Columns columns, int owner, double null_space_weight) {
  const int64_t first_column = columns == Columns::all ? 0 : rows.begin;
  block_.assign(rows.size() * (equations_.system.size() - first_column), 0);
  if (cells_ != nullptr) add_cells(rows, first_column);
  if (cells_ == nullptr || !equations_.prior_couplings.empty()) add_unit_products(rows, first_column);
  if (null_space_weight != 0) add_null_space(rows, first_column, null_space_weight, owner);
  equations_.system.comm.sum_to(owner, block_);
  return block_;
}

// The matrix is symmetric, so its product with a unit vector gives each rank its own columns of that row.
void RowAssembler::add_unit_products(Slab rows, int64_t first_column) {
  const LinearSystem& system = equations_.system;
  const Slab mine = system.my_rows(), columns = overlap(mine, {first_column, system.size()});
  Array<double> unit(mine.size()), product(mine.size());
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    std::ranges::fill(unit, 0);
    if (mine.contains(row)) unit[row - mine.begin] = 1;
    if (cells_ == nullptr) {
      system.matrix->apply(unit, product);
    } else {
      std::ranges::fill(product, 0);
      for (const Coupling& coupling : equations_.prior_couplings) coupling.add_product(unit, product);
    }
    double* values = &block_[(row - rows.begin) * (system.size() - first_column)];
    for (int64_t column = columns.begin; column < columns.end; ++column)
      values[column - first_column] += product[column - mine.begin];
  }
}

// Null vectors share no rows, so the one that a unit vector has revealed serves all of its rows.
void RowAssembler::add_null_space(Slab rows, int64_t first_column, double weight, int owner) {
  const LinearSystem& system = equations_.system;
  const Slab mine = system.my_rows();
  const int64_t width = system.size() - first_column;
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    if (null_vector_.empty() || null_vector_[row] == 0) {
      Array<double> rest(mine.size(), 0);
      if (mine.contains(row)) rest[row - mine.begin] = -1;
      system.remove_null_space(rest);
      if (mine.contains(row)) rest[row - mine.begin] += 1;
      null_vector_ = system.comm.concatenate<double>(rest);
      null_square_ = null_vector_[row];
    }
    if (system.comm.rank() != owner || null_square_ == 0) continue;
    const double factor = weight * null_vector_[row] / null_square_;
    for (int64_t c = 0; c < width; ++c)
      block_[(row - rows.begin) * width + c] += factor * null_vector_[first_column + c];
  }
}

void RowAssembler::add_cells(Slab rows, int64_t first_column) {
  const int64_t width = equations_.system.size() - first_column;
  for (std::size_t t = 0; t < cursors_.size(); ++t) {
    const HitTable& table = cells_->terms()[t].table();
    const double* coupling = cells_->terms()[t].coupling();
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
        const int32_t begin = first_column == 0 ? view.first_cell[p] : c;
        const int32_t end = view.first_cell[p + 1];
        for (; c < end && view.cells[c].baseline < rows.end; ++c) {
          // With the row's start in the offset, the innermost loop has one subtraction for each address.
          view.subtract_scanned(begin, end, view.times(coupling, p, view.weight(c)), block_.data(),
                                first_column - (view.cells[c].baseline - rows.begin) * width);
        }
        cursors.cell[p] = c;
        cursors.baseline[p] = baseline_at(table, p, c);
      }
    });
  }

  const Slab mine = equations_.system.my_rows(), own = overlap(rows, mine);
  for (int64_t row = own.begin; row < own.end; ++row)
    block_[(row - rows.begin) * width + row - first_column] += cells_->weights()[row - mine.begin];
}

}  // namespace ringscan
