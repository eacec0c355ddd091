#include <cblas.h>

#include <filesystem>
#include <numeric>

#include "base/log.hpp"
#include "base/random.hpp"
#include "base/timer.hpp"
#include "solve/offsets/row_assembler.hpp"
#include "solve/solvers/block_store.hpp"
#include "solve/solvers/offset_noise.hpp"
#include "solve/solvers/solver.hpp"

namespace ringscan {
namespace {

constexpr int64_t kLargestBlock = 192;
constexpr int64_t kSmallestBlock = 8;
// The block being assembled or broadcast, the one being changed, and MPI's copy in a sum.
constexpr double kBuffers = 3;
// Relative to the baseline's own weight.
constexpr double kLeastPivot = 1e-11;
// Below this, CG leaves out a part of the mode that a factor would put in, and the two maps would differ.
constexpr double kLeastEigenvalue = 1e-4;

struct Layout {
  int64_t block_rows;
  bool in_file;
  double bytes;
};

Layout choose_layout(int64_t size, int ranks, double allowed_bytes) {
  const double row_bytes = 8.0 * static_cast<double>(size);
  const int64_t rows = std::clamp(size / (4 * ranks), kSmallestBlock, kLargestBlock);
  const double in_memory = row_bytes * (static_cast<double>(size) / 2 / ranks + kBuffers * rows);
  if (in_memory <= allowed_bytes) return {rows, false, in_memory};
  const int64_t fitting =
      std::clamp(static_cast<int64_t>(allowed_bytes / kBuffers / row_bytes), kSmallestBlock, rows);
  return {fitting, true, kBuffers * row_bytes * fitting};
}

void require_blas_buffer() {
  if (claim_blas_buffer()) return;
  throw InputError(
      "there is no room for OpenBLAS's buffer of {} MiB; raise 'ulimit -v' or 'ulimit -d', or use "
      "solver.method = matrix-free",
      kBlasBufferBytes >> 20);
}

// The paper's Appendix B, as the factorisation C = U' U. Ranks take blocks of rows in turn. A block holds
// its columns from the diagonal on, column by column, so any run of columns is one piece of the store.
class DirectSolver final : public Solver {
 public:
  DirectSolver(const NormalSystem& system, const SolverOptions& options)
      : system_(system),
        comm_(system.comm()),
        size_(static_cast<blasint>(system.size())),
        may_give_way_(options.may_give_way) {
    const Layout layout = choose_layout(size_, comm_.size(), comm_.min(options.direct_memory_bytes));
    int64_t stored = 0;
    for (int64_t first = 0; first < size_; first += layout.block_rows) {
      const int owner = static_cast<int>(blocks_.size() % comm_.size());
      blocks_.push_back({overlap({first, first + layout.block_rows}, {0, size_}), owner, stored});
      if (is_mine(blocks_.back())) stored += blocks_.back().rows.size() * (size_ - first);
    }
    comm_.together([&] {
      require_blas_buffer();
      if (!layout.in_file) {
        store_.emplace(stored);
        return;
      }
      log_line(fmt::format("factorising in {} blocks of {} rows through a scratch file", blocks_.size(),
                           layout.block_rows));
      store_.emplace(stored, options.scratch_dir.empty() ? std::filesystem::temp_directory_path().string()
                                                         : options.scratch_dir);
    });
    std::ranges::copy(system.gather(system.row_sizes()), std::back_inserter(own_weights_));
    assemble();
    factorise();
    if (may_give_way_ && !gives_way_) gives_way_ = comm_.any(least_eigenvalue() < kLeastEigenvalue);
  }

  bool gives_way() const { return gives_way_; }

  void solve(std::span<Equations* const> batch) override {
    const auto count = static_cast<blasint>(batch.size());
    Array<double> vectors(int64_t{size_} * count);
    for (blasint k = 0; k < count; ++k)
      std::ranges::copy(system_.gather(batch[k]->rhs), &vectors[int64_t{k} * size_]);
    substitute(vectors.data(), count);
    const Slab mine = system_.my_rows();
    for (blasint k = 0; k < count; ++k) {
      const double* solution = vectors.data() + int64_t{k} * size_;
      batch[k]->solution.assign(solution + mine.begin, solution + mine.end);
      batch[k]->iterations = 0;
      batch[k]->history.clear();
    }
  }

 private:
  struct Block {
    Slab rows;
    int owner;
    int64_t offset;  ///< In the owner's store.

    blasint height() const { return static_cast<blasint>(rows.size()); }
  };

  bool is_mine(const Block& block) const { return block.owner == comm_.rank(); }

  double* open(const Block& block, Slab columns) {
    const auto position = [&](int64_t column) {
      return block.offset + (column - block.rows.begin) * block.rows.size();
    };
    return store_->open({position(columns.begin), position(columns.end)}).data();
  }
  double* open(const Block& block) { return open(block, {block.rows.begin, size_}); }

  // As the paper adds 1 to every element, each group's null vector gets a weight like the others'.
  void lift_null_space(Slab rows, std::span<double> block, double weight) const {
    const NullSpace& space = system_.null_space();
    const int64_t width = size_ - rows.begin;
    for (int64_t r = rows.begin; r < rows.end; ++r) {
      double* row = &block[(r - rows.begin) * width];
      const int32_t group = space.group_of(r);
      if (group < 0) {
        row[r - rows.begin] = weight;
        continue;
      }
      const double share = weight / space.group_sizes()[group];
      for (int64_t c = 0; c < width; ++c) row[c] += space.group_of(rows.begin + c) == group ? share : 0;
    }
  }

  void assemble() {
    const Array<double>& diagonal = system_.diagonal();
    const double weight = comm_.sum(std::accumulate(diagonal.begin(), diagonal.end(), 0.0)) / size_;
    RowAssembler assembler(system_);
    Progress progress("assembling the matrix", std::ssize(blocks_));
    for (const Block& block : blocks_) {
      const std::span<double> rows =
          assembler.assemble(block.rows, RowAssembler::Columns::from_first_row, block.owner);
      comm_.together([&] {
        if (!is_mine(block)) return;
        lift_null_space(block.rows, rows, weight);
        const auto width = static_cast<blasint>(size_ - block.rows.begin);
        cblas_domatcopy(CblasRowMajor, CblasTrans, block.height(), width, 1, rows.data(), width, open(block),
                        block.height());
        store_->save();
      });
      progress.advance();
    }
  }

  void eliminate_within(const Block& block, Array<double>& panel) {
    const blasint height = block.height();
    double* values = open(block);
    const int info = ringscan::factorise(values, height);
    // The pivot of an undetermined baseline is rounding, whose sign must not decide.
    for (blasint r = 0; r < height; ++r) {
      const double root = values[int64_t{r} * height + r];
      if (r + 1 != info && root * root > kLeastPivot * own_weights_[block.rows.begin + r]) continue;
      gives_way_ = may_give_way_;
      if (gives_way_) return;
      throw Failure(
          "the crossings do not determine baseline {}, so the job is ill-posed for solver.method = direct; "
          "matrix-free may still solve it. {}",
          block.rows.begin + r, ill_posed_advice(system_.terms().front().table().stokes > 1));
    }
    double* right = values + int64_t{height} * height;
    cblas_dtrsm(CblasColMajor, CblasLeft, CblasUpper, CblasTrans, CblasNonUnit, height,
                static_cast<blasint>(size_ - block.rows.end), 1, values, height, right, height);
    std::copy_n(right, panel.size(), panel.begin());
    store_->save();
  }

  void factorise() {
    const StageTimer timer("factorisation");
    const auto work_from = [&](int64_t row) { return (size_ - row) * (size_ - row) * (size_ - row); };
    Progress progress("factorising the matrix", work_from(0));
    Array<double> panel;
    for (auto pivot = blocks_.begin(); pivot != blocks_.end(); ++pivot) {
      const blasint height = pivot->height();
      panel.resize(height * (size_ - pivot->rows.end));
      comm_.together([&] {
        if (is_mine(*pivot)) eliminate_within(*pivot, panel);
      });
      gives_way_ = may_give_way_ && comm_.any(gives_way_);
      if (gives_way_) return;
      comm_.broadcast_bytes(panel.data(), panel.size() * sizeof(double), pivot->owner);
      comm_.together([&] {
        for (auto later = pivot + 1; later != blocks_.end(); ++later) {
          if (!is_mine(*later)) continue;
          const double* above = &panel[(later->rows.begin - pivot->rows.end) * height];
          cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, later->height(),
                      static_cast<blasint>(size_ - later->rows.begin), height, -1, above, height, above,
                      height, 1, open(*later), later->height());
          store_->save();
        }
      });
      progress.advance(work_from(pivot->rows.begin) - work_from(pivot->rows.end));
    }
  }

  // Relative to the baselines' own weights, from above, by inverse iteration.
  double least_eigenvalue() {
    constexpr int kSteps = 4;
    Array<double> vector(size_);
    for (int64_t i = 0; i < size_; ++i) vector[i] = uniform_deviate({}, i) - 0.5;
    double norm = 0;
    for (int step = 0; step < kSteps; ++step) {
      for (int64_t i = 0; i < size_; ++i) vector[i] *= own_weights_[i] / (step == 0 ? 1 : norm);
      substitute(vector.data(), 1);
      norm = 0;
      for (int64_t i = 0; i < size_; ++i) norm += own_weights_[i] * vector[i] * vector[i];
      norm = std::sqrt(norm);
    }
    return norm > 0 ? 1 / norm : 0;
  }

  // U' y = b, then U x = y, for `count` vectors side by side. Every rank works on each step, with the
  // tiles that its blocks have above the current one.
  void substitute(double* vectors, blasint count) {
    Array<double> piece;
    const auto solve_diagonal = [&](const Block& block, CBLAS_TRANSPOSE transposed) {
      cblas_dtrsm(CblasColMajor, CblasLeft, CblasUpper, transposed, CblasNonUnit, block.height(), count, 1,
                  open(block, block.rows), block.height(), piece.data(), block.height());
    };
    const auto take = [&](const Block& block) {
      piece.assign(block.rows.size() * count, 0);
      if (!is_mine(block)) return;
      cblas_domatcopy(CblasColMajor, CblasNoTrans, block.height(), count, 1, vectors + block.rows.begin,
                      size_, piece.data(), block.height());
    };
    const auto put = [&](const Block& block) {
      cblas_domatcopy(CblasColMajor, CblasNoTrans, block.height(), count, 1, piece.data(), block.height(),
                      vectors + block.rows.begin, size_);
    };

    for (auto block = blocks_.begin(); block != blocks_.end(); ++block) {
      take(*block);
      for (auto above = blocks_.begin(); above != block; ++above) {
        if (!is_mine(*above)) continue;
        cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, block->height(), count, above->height(), -1,
                    open(*above, block->rows), above->height(), vectors + above->rows.begin, size_, 1,
                    piece.data(), block->height());
      }
      comm_.sum_to(block->owner, piece);
      if (!is_mine(*block)) continue;
      solve_diagonal(*block, CblasTrans);
      put(*block);
    }

    for (auto block = blocks_.rbegin(); block != blocks_.rend(); ++block) {
      take(*block);
      if (is_mine(*block)) solve_diagonal(*block, CblasNoTrans);
      comm_.broadcast_bytes(piece.data(), piece.size() * sizeof(double), block->owner);
      put(*block);
      for (auto above = block + 1; above != blocks_.rend(); ++above) {
        if (!is_mine(*above)) continue;
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, above->height(), count, block->height(), -1,
                    open(*above, block->rows), above->height(), piece.data(), block->height(), 1,
                    vectors + above->rows.begin, size_);
      }
    }
  }

  const NormalSystem& system_;
  Comm comm_;
  blasint size_;
  bool may_give_way_, gives_way_ = false;
  std::vector<double> own_weights_;  ///< Of all rows.
  std::vector<Block> blocks_;
  std::optional<BlockStore> store_;
};

}  // namespace

std::unique_ptr<Solver> make_direct_solver(const NormalSystem& system, const SolverOptions& options) {
  auto solver = std::make_unique<DirectSolver>(system, options);
  return solver->gives_way() ? nullptr : std::move(solver);
}

double direct_solver_bytes(int64_t baselines, int ranks, double allowed_bytes) {
  return choose_layout(baselines, ranks, allowed_bytes).bytes;
}

}  // namespace ringscan
