#include "solve/solvers/batch_solver.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solve/solvers/slow_offsets.hpp"
#include "solve/solvers/solution_check.hpp"

namespace ringscan {
namespace {

// The least share of a residual that one round is asked to leave. A bound on the rounding is mostly far too
// high.
double rough_floor(const LinearSystem& system) {
  return system.rounding_error ? std::clamp(4 * *system.rounding_error, 2e-5, 1e-2) : 5e-5;
}

double largest_row_size(const LinearSystem& system) {
  const double largest = system.comm.max(system.row_sizes.empty() ? 0 : std::ranges::max(system.row_sizes));
  return largest > 0 ? largest : 1;
}

}  // namespace

BatchSolver::BatchSolver(const LinearSystem& system, const SolverOptions& options)
    : system_(system), options_(options), unit_(largest_row_size(system)) {
  const CoupledDiagonal preconditioner = preconditioner_for_batches(system, unit_);
  system.comm.together([&] {
    iteration_.emplace(system.comm, *system.matrix, preconditioner, system.my_rows().size(), lane_count(),
                       CgOptions{unit_});
  });
}

bool BatchSolver::solve(std::span<Equations* const> group) {
  std::vector<Lane> lanes;
  for (Equations* each : group) {
    lanes.push_back({.equations = each, .has_started = each->warm && each->scale > 0});
    if (!lanes.back().has_started) each->solution.assign(each->rhs.size(), 0);
    each->history.clear();
    each->iterations = 0;
    each->misfit = 0;
  }
  std::ranges::fill(iteration_->residual().flat(), 0);
  SolveProgress progress(options_.tolerance);
  for (bool is_first = true;; is_first = false) {
    find_residuals(lanes);
    for (Lane& lane : lanes) {
      if (!lane.is_finishing && !plan_round(lane, is_first)) return false;
    }
    if (std::ranges::none_of(lanes, &Lane::moves)) break;
    if (!run_round(lanes, progress)) return false;
  }
  for (Equations* each : group) system_.remove_null_space(each->solution);
  return !system_.rounding_error || SolutionCheck(system_, options_.tolerance).accepts_sum(group);
}

void BatchSolver::find_residuals(std::span<Lane> lanes) {
  const Batch<float> residuals = iteration_->residual();
  const int64_t rows = residuals.rows;
  PerLane squares{};
  // Fills the lanes of `group` with their right-hand sides, less `product(row, place in the group)`.
  const auto fill = [&](std::span<const int> group, auto product) {
    constexpr int64_t kTile = 256;
    for (int64_t first = 0; first < rows; first += kTile) {
      for (int k = 0; k < std::ssize(group); ++k) {
        const Equations& equations = *lanes[group[k]].equations;
        const double *rhs = equations.rhs.data(), inverse = equations.scale > 0 ? 1 / equations.scale : 0;
        double sum = 0;
        for (int64_t row = first, end = std::min(first + kTile, rows); row < end; ++row) {
          const double left = rhs[row] - product(row, k);
          sum += left * left;
          residuals(row, group[k]) = static_cast<float>(inverse * left);
        }
        squares[group[k]] += sum;
      }
    }
  };
  std::vector<int> fresh, started;
  for (int k = 0; k < std::ssize(lanes); ++k) {
    if (!lanes[k].is_finishing) (lanes[k].has_started ? started : fresh).push_back(k);
  }
  fill(fresh, [](int64_t /*row*/, int /*k*/) { return 0.0; });
  for (std::span<const int> rest(started); !rest.empty();) {
    const int count = std::min(system_.exact_width, static_cast<int>(rest.size()));
    const int width = system_.exact_width;
    Batch<double> solutions = iteration_->idle_rooms()[0]->batch<double>(rows, width);
    const Batch<double> products = iteration_->idle_rooms()[1]->batch<double>(rows, width);
    interleave(
        rest.first(count), [&](int k) { return lanes[k].equations->solution.data(); }, solutions);
    system_.matrix->apply(solutions, products);
    fill(rest.first(count), products);
    rest = rest.subspan(count);
  }
  system_.comm.combine(squares);
  for (std::size_t k = 0; k < lanes.size(); ++k) {
    if (!lanes[k].is_finishing) lanes[k].earlier_norm = std::exchange(lanes[k].norm, std::sqrt(squares[k]));
  }
}

bool BatchSolver::plan_round(Lane& lane, bool is_first) const {
  Equations& equations = *lane.equations;
  const double tolerance = std::max(options_.tolerance, equations.enough);
  equations.residual = lane.norm == 0 ? 0 : lane.norm / equations.scale;
  // The exact residual takes the place of the last round's own estimate.
  if (!is_first) equations.history.pop_back();
  if (lane.norm == 0 || (lane.has_started && equations.residual <= tolerance)) {
    if (lane.has_started) equations.history.push_back(equations.residual);
    lane.is_finishing = true;
    return true;
  }
  if (!is_first && !(lane.norm < lane.earlier_norm / 2)) return false;
  lane.goal = tolerance / equations.residual;
  lane.is_finishing = system_.rounding_error && lane.goal >= rough_floor(system_);
  lane.goal = std::max(lane.goal, rough_floor(system_));
  // A lane that has just missed must gain enough to show that it has not stalled.
  if (!lane.is_finishing && lane.has_started) lane.goal = std::min(lane.goal, 0.25);
  lane.moves = true;
  return true;
}

bool BatchSolver::run_round(std::span<Lane> lanes, SolveProgress& progress) {
  // Each residual is scaled to a norm of 1, and so is within the range of a float.
  const Batch<float> residuals = iteration_->residual();
  std::array<float, kMostLanes> gains{};
  for (std::size_t k = 0; k < lanes.size(); ++k) {
    if (!lanes[k].moves) continue;
    gains[k] = static_cast<float>(lanes[k].equations->scale / lanes[k].norm);
    lanes[k].has_started = true;
  }
  for (int64_t row = 0; row < residuals.rows; ++row) {
    float* own = &residuals(row, 0);
#pragma omp simd
    for (int k = 0; k < residuals.width; ++k) own[k] *= gains[k];
  }

  bool ran_out = false;
  const auto judge = [&](const CgProgress& now) {
    LaneSet moving;
    double worst = 0;
    for (std::size_t k = 0; k < lanes.size(); ++k) {
      Lane& lane = lanes[k];
      if (!lane.moves) continue;
      Equations& equations = *lane.equations;
      const double share_left = std::sqrt(now.squared_residual[k]);
      equations.history.push_back(share_left * lane.norm / equations.scale);
      equations.misfit = misfit_left(equations, now.weighted_residual[k] * lane.norm * (lane.norm / unit_));
      worst = std::max(worst, equations.history.back());
      moving[k] = lane.moves = !(share_left < lane.goal);
      if (lane.moves && equations.iterations++ == options_.max_iterations) ran_out = true;
    }
    progress.reach(worst);
    if (is_interrupted(system_.comm)) throw CollectiveError(Interruption());
    return ran_out ? LaneSet() : moving;
  };
  if (!iteration_->solve(judge, static_cast<int>(lanes.size())) || ran_out) return false;

  const Batch<const float> corrections = iteration_->solution();
  PerLane scales{};
  for (std::size_t k = 0; k < lanes.size(); ++k) scales[k] = lanes[k].norm / unit_;
  for_each_tiled(corrections.rows, static_cast<int>(lanes.size()), [&](int64_t row, int k) {
    lanes[k].equations->solution[row] += scales[k] * corrections(row, k);
  });
  return true;
}

}  // namespace ringscan
