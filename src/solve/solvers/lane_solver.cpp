#include "solve/solvers/lane_solver.hpp"

#include <cmath>
#include <utility>

#include "solve/fit.hpp"
#include "solve/solvers/solution_check.hpp"

namespace ringscan {
namespace {

// Rows whose lanes stay in the cache while each is filled or read.
constexpr int64_t kRowsInTile = 256;

// The least share of a residual that one round is asked to leave. The system's error is a bound, and mostly
// far too high.
double rough_floor(const LaneSystem& system) {
  const std::optional error = system.error();
  return error ? std::clamp(4 * *error, 2e-5, 1e-2) : 5e-5;
}

}  // namespace

LaneSolver::LaneSolver(const LinearSystem& exact, std::unique_ptr<LaneSystem> lanes,
                       const SolverOptions& options)
    : exact_(exact), system_(std::move(lanes)), options_(options) {
  exact.comm().together([&] {
    for (const double each : exact.diagonal())
      vectors_.inverse_diagonal.push_back(static_cast<float>(std::min(system_->unit() / each, 1e30)));
    for (const int64_t row : system_->tied_rows()) vectors_.inverse_diagonal[row] = 0;
    for (Array<float>* vector :
         {&vectors_.solution, &vectors_.residual, &vectors_.direction, &vectors_.product})
      vector->resize(exact.diagonal().size() * lane_count());
    tied_.resize(system_->tied_rows().size() * lane_count());
  });
  if (options.blas_fits) slow_.emplace(exact.comm(), *system_, vectors_);
}

bool LaneSolver::subtract(std::span<Destriping> batch) {
  return batch.size() >= kLeastBatch && is_loose(options_.tolerance) && system_->subtract(batch);
}

bool LaneSolver::solve(std::span<Equations* const> group) {
  const Comm& comm = exact_.comm();
  std::vector<Lane> lanes;
  std::vector<Array<double>> residuals(group.size());
  for (Equations* each : group) {
    each->solution.assign(each->rhs.size(), 0);
    each->history.clear();
    each->iterations = 0;
    each->misfit = 0;
    lanes.push_back({each, each->rhs});
  }
  Progress progress("solving for the baselines", 100);
  progress_shown_ = 0;
  const bool has_bound = system_->error().has_value();
  for (bool is_first = true;; is_first = false) {
    std::vector<Product> products;
    for (std::size_t k = 0; k < lanes.size() && !is_first; ++k) {
      if (lanes[k].is_solved) continue;
      residuals[k].resize(group[k]->rhs.size());
      products.push_back({group[k]->solution, residuals[k]});
    }
    exact_.apply_to_each(products);
    for (std::size_t k = 0; k < lanes.size(); ++k) {
      auto& [equations, residual, norm, goal, moves, is_solved] = lanes[k];
      if (is_solved) continue;
      if (!is_first) {
        std::ranges::transform(equations->rhs, residuals[k], residuals[k].begin(), std::minus());
        residual = residuals[k];
      }
      const double earlier = std::exchange(norm, norm_over_ranks(comm, residual));
      equations->residual = norm == 0 ? 0 : norm / equations->scale;
      if (!is_first) equations->history.back() = equations->residual;
      is_solved = norm == 0 || (!is_first && equations->residual <= options_.tolerance);
      if (is_solved) continue;
      if (!is_first && !(norm < earlier / 2)) return false;
      if (!is_first) equations->history.pop_back();  // The next round starts with it.
      goal = options_.tolerance / equations->residual;
      is_solved = has_bound && goal >= rough_floor(*system_);
      goal = std::max(goal, rough_floor(*system_));
      // A lane that has just missed gains enough to show that it has not stalled.
      if (!is_solved && !is_first) goal = std::min(goal, 0.25);
      moves = true;
    }
    if (std::ranges::none_of(lanes, &Lane::moves)) break;
    load(lanes);
    if (!iterate(lanes, progress)) return false;
    add_solutions(lanes);
  }
  for (Equations* each : group) exact_.remove_null_space(each->solution);
  return !has_bound || SolutionCheck(exact_, options_.tolerance).accepts_sum(group);
}

void LaneSolver::load(std::span<const Lane> lanes) {
  const int64_t width = lane_count(), rows = std::ssize(vectors_.inverse_diagonal);
  for (int64_t first = 0; first < rows; first += kRowsInTile) {
    const int64_t end = std::min(first + kRowsInTile, rows);
    for (Array<float>* vector :
         {&vectors_.solution, &vectors_.residual, &vectors_.direction, &vectors_.product})
      std::fill_n(&(*vector)[first * width], (end - first) * width, 0);
    for (int64_t k = 0; k < std::ssize(lanes); ++k) {
      const double scale = 1 / lanes[k].norm;
      for (int64_t row = first; row < end && lanes[k].moves; ++row)
        vectors_.residual[row * width + k] = static_cast<float>(scale * lanes[k].residual[row]);
    }
  }
}

void LaneSolver::add_solutions(std::span<const Lane> lanes) {
  const int64_t width = lane_count(), rows = std::ssize(vectors_.inverse_diagonal);
  for (int64_t first = 0; first < rows; first += kRowsInTile) {
    for (int64_t k = 0; k < std::ssize(lanes); ++k) {
      const double scale = lanes[k].norm / system_->unit();
      double* solution = lanes[k].equations->solution.data();
      for (int64_t row = first; row < std::min(first + kRowsInTile, rows); ++row)
        solution[row] += scale * vectors_.solution[row * width + k];
    }
  }
}

std::array<PerLane, 2> LaneSolver::step(const PerLane& length) {
  std::array sums = vectors_.reduce(length);
  system_->precondition_tied(vectors_.residual.data(), tied_.data());
  for (int64_t i = 0, width = lane_count(); const int64_t row : system_->tied_rows()) {
    for (int64_t k = 0; k < width; ++k) sums[1][k] += double{vectors_.residual[row * width + k]} * tied_[i++];
  }
  for (PerLane& each : sums) exact_.comm().combine(each);
  if (slow_)
    std::ranges::transform(sums[1], slow_->correct(vectors_.residual.data()), sums[1].begin(), std::plus());
  return sums;
}

bool LaneSolver::iterate(std::span<Lane> lanes, Progress& progress) {
  const Comm& comm = exact_.comm();
  PerLane length{}, earlier{};
  while (true) {
    const auto [squares, products] = step(length);
    PerLane kept{};
    double worst = 0;
    for (std::size_t k = 0; k < lanes.size(); ++k) {
      Lane& lane = lanes[k];
      if (!lane.moves) continue;
      Equations& equations = *lane.equations;
      equations.history.push_back(std::sqrt(squares[k]) * lane.norm / equations.scale);
      equations.misfit = misfit_left(equations, products[k] * lane.norm * (lane.norm / system_->unit()));
      worst = std::max(worst, equations.history.back());
      lane.moves = !(std::sqrt(squares[k]) < lane.goal);
      if (lane.moves && (!(products[k] > 0) || equations.iterations++ == options_.max_iterations))
        return false;
      if (lane.moves && earlier[k] > 0) kept[k] = products[k] / earlier[k];
    }
    earlier = products;
    vectors_.advance(length, kept);
    if (std::ranges::none_of(lanes, &Lane::moves)) return true;
    for (int64_t i = 0, width = lane_count(); const int64_t row : system_->tied_rows()) {
      for (int64_t k = 0; k < width; ++k) vectors_.direction[row * width + k] += tied_[i++];
    }
    if (slow_) slow_->add_correction(vectors_.direction.data());
    for (; progress_shown_ + 1 <= hundredths_done(worst, options_.tolerance); ++progress_shown_)
      progress.advance();
    if (InterruptWatch::is_on(comm.id()) && comm.any(interrupt_wanted()))
      throw CollectiveError(Interruption());

    PerLane curvature = system_->apply(vectors_.direction.data(), vectors_.product.data());
    comm.combine(curvature);
    for (std::size_t k = 0; k < lanes.size(); ++k) {
      if (lanes[k].moves && !(curvature[k] > 0)) return false;
      length[k] = lanes[k].moves ? products[k] / curvature[k] : 0;
    }
  }
}

}  // namespace ringscan
