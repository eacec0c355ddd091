#include <numeric>

#include "base/log.hpp"
#include "base/random.hpp"
#include "solve/algebra/cholesky.hpp"
#include "solve/algebra/distributed_matrix.hpp"
#include "solve/normal/row_assembler.hpp"
#include "solve/solvers/offset_noise.hpp"
#include "solve/solvers/solver.hpp"

namespace ringscan {
namespace {

// A baseline is undetermined if its pivot is less than this share of its own weight.
constexpr double kLeastPivot = 1e-11;
// A system is nearly singular if it has a relative eigenvalue below this. CG then leaves out a part of that
// mode which a factorisation would put in, and the two maps would differ.
constexpr double kLeastEigenvalue = 1e-4;

void require_blas_buffer() {
  if (claim_blas_buffer()) return;
  throw InputError(
      "there is no room for OpenBLAS's buffer of {} MiB; raise 'ulimit -v' or 'ulimit -d', or use "
      "solver.method = matrix-free",
      kBlasBufferBytes >> 20);
}

// This is the paper's Appendix B, with a Cholesky factorisation in the place of its elimination.
class DirectSolver final : public Solver {
 public:
  DirectSolver(const TemplateEquations& equations, const SolverOptions& options)
      : system_(equations.system),
        comm_(system_.comm),
        size_(system_.size()),
        matrix_(comm_, size_,
                BlockLayout::choose(size_, comm_.size(), comm_.min(options.direct_memory_bytes)),
                options.scratch_dir) {
    row_weights_ = comm_.concatenate(system_.row_sizes);
    assemble(equations);
    std::vector<double> least_pivots = row_weights_;
    for (double& each : least_pivots) each *= kLeastPivot;
    const std::optional<int64_t> undetermined = matrix_.factorise(least_pivots);
    if (options.may_give_way) {
      gives_way_ = undetermined || comm_.any(least_eigenvalue() < kLeastEigenvalue);
    } else if (undetermined) {
      throw CollectiveError(
          Failure("the crossings do not determine baseline {}, so the job is ill-posed for solver.method = "
                  "direct; matrix-free may still solve it. {}",
                  *undetermined, ill_posed_advice(equations.polarised)));
    }
  }

  bool gives_way() const { return gives_way_; }

  void solve(std::span<Equations* const> batch) override {
    if (batch.empty()) return;
    Array<double> values(size_ * batch.size());
    const Batch<double> vectors(values, static_cast<int>(batch.size()));
    for (int lane = 0; lane < vectors.width; ++lane) {
      const std::vector<double> rhs = comm_.concatenate<double>(batch[lane]->rhs);
      for (int64_t row = 0; row < size_; ++row) vectors(row, lane) = rhs[row];
    }
    matrix_.substitute(vectors);
    const Batch<double> mine = vectors.part(system_.my_rows());
    for (int lane = 0; lane < vectors.width; ++lane) {
      Equations& equations = *batch[lane];
      equations.solution.resize(mine.rows);
      for (int64_t row = 0; row < mine.rows; ++row) equations.solution[row] = mine(row, lane);
      equations.iterations = 0;
      equations.history.clear();
    }
  }

 private:
  // Fills the matrix. Each null vector gets a weight like that of the other modes, which makes the matrix
  // regular. The paper does the same by adding 1 to every element.
  void assemble(const TemplateEquations& equations) {
    const Array<double>& diagonal = system_.diagonal();
    const double weight =
        comm_.sum(std::accumulate(diagonal.begin(), diagonal.end(), 0.0)) / static_cast<double>(size_);
    RowAssembler assembler(equations);
    Progress progress("assembling the matrix", std::ssize(matrix_.blocks()));
    for (const Slab block : matrix_.blocks()) {
      const std::span<double> rows = assembler.assemble(block, RowAssembler::Columns::from_first_row,
                                                        matrix_.owner_of(block.begin), weight);
      comm_.together([&] {
        if (matrix_.owns(block.begin)) matrix_.set_block(block, rows);
      });
      progress.advance();
    }
  }

  // Estimates the least eigenvalue, relative to the baselines' own weights, from above by inverse iteration.
  double least_eigenvalue() {
    constexpr int kSteps = 4;
    Array<double> vector(size_);
    for (int64_t i = 0; i < size_; ++i) vector[i] = uniform_deviate({}, i) - 0.5;
    double norm = 0;
    for (int step = 0; step < kSteps; ++step) {
      for (int64_t i = 0; i < size_; ++i) vector[i] *= row_weights_[i] / (step == 0 ? 1 : norm);
      matrix_.substitute(vector);
      norm = 0;
      for (int64_t i = 0; i < size_; ++i) norm += row_weights_[i] * vector[i] * vector[i];
      norm = std::sqrt(norm);
    }
    return norm > 0 ? 1 / norm : 0;
  }

  const LinearSystem& system_;
  Comm comm_;
  int64_t size_;
  DistributedMatrix matrix_;
  bool gives_way_ = false;
  // This is the weight that each row, of all ranks, would have if the sky were known.
  std::vector<double> row_weights_;
};

}  // namespace

std::unique_ptr<Solver> make_direct_solver(const TemplateEquations& equations, const SolverOptions& options) {
  equations.system.comm.together(require_blas_buffer);
  auto solver = std::make_unique<DirectSolver>(equations, options);
  return solver->gives_way() ? nullptr : std::move(solver);
}

double direct_solver_bytes(int64_t unknowns, int ranks, double allowed_bytes) {
  return BlockLayout::choose(unknowns, ranks, allowed_bytes).bytes(unknowns, ranks);
}

}  // namespace ringscan
