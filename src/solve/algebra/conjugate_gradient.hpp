#pragma once

#include <bitset>

#include "base/mpi/comm.hpp"
#include "solve/algebra/operator.hpp"

namespace ringscan {

using LaneSet = std::bitset<kMostLanes>;

/// How far the conjugate gradient has come in each lane. The sums are over all ranks.
struct CgProgress {
  int steps = 0;
  PerLane squared_residual{};
  /// The residual times the preconditioned residual.
  PerLane weighted_residual{};
  /// What the last step added to x' A x, where x is the solution.
  PerLane gained{};
};

/// Is shown the progress before each step, and returns the lanes that are to take it. A lane that has stopped
/// must stay so.
using CgJudge = std::function<LaneSet(const CgProgress&)>;

struct CgOptions {
  /// Floats solve with the matrix divided by this, so their solution is the true one times it. Doubles
  /// need 1.
  double unit = 1;
  /// If so, the operator is only what the matrix has beyond the inverse of the preconditioner. That inverse
  /// times a direction follows from a recurrence, so it is never applied.
  bool omits_inverse_preconditioner = false;
};

template <class Real>
struct CgVectors;

/// The preconditioned conjugate gradient on a batch of floats or doubles. Each lane has its own steps and its
/// own end, so no solution depends on the others in its batch.
template <class Real>
class ConjugateGradient {
 public:
  /// The matrix must outlive the solver. Only `solve` needs the other ranks of `comm`.
  ConjugateGradient(const Comm& comm, const Operator& matrix, const CoupledDiagonal& preconditioner,
                    int64_t rows, int width, CgOptions options = {});

  /// The caller puts the right-hand sides here, and `solve` leaves their residuals.
  Batch<Real> residual() { return {residual_, width_}; }
  Batch<const Real> solution() const { return {solution_, width_}; }

  /// Iterates from a solution of zero until the judge stops all lanes. Returns false if it broke off because
  /// the matrix or the preconditioner proved not to be positive. The right-hand sides from lane `used` on
  /// must be zero.
  bool solve(const CgJudge& judge, int used = kMostLanes);

  /// Between two solves, a caller may use the memory of two batches.
  std::array<Room*, 2> idle_rooms() { return {&direction_, &product_}; }

  static double bytes(double rows, int width) { return sizeof(Real) * (4 * width + 1) * rows; }

 private:
  CgVectors<Real> vectors();
  Batch<const Real> used_lanes(const Real* values) const {
    Batch<const Real> batch(values, std::ssize(inverse_diagonal_), width_);
    batch.used = used_;
    return batch;
  }
  /// Takes `length` times the last product from the residual, and preconditions what is left.
  void update_residual(const PerLane& length, CgProgress& progress);
  /// Multiplies the direction by the matrix, and returns the direction times that product.
  PerLane multiply_direction(const PerLane& kept);

  Comm comm_;
  const Operator& matrix_;
  std::vector<Coupling> couplings_;
  int width_, used_ = 0;
  CgOptions options_;
  Array<Real> inverse_diagonal_;
  Array<Real> solution_, residual_;
  /// Once a step has used the product, a preconditioner with couplings puts its result in that place.
  Room direction_, product_;
  /// The inverse of the preconditioner times the direction, where the operator omits it.
  Array<Real> omitted_product_;
};

}  // namespace ringscan
