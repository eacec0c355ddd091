#pragma once

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "base/array.hpp"
#include "solve/algebra/batch.hpp"

namespace ringscan {

struct Destriping;

/// A `LinearSystem` in single precision, for a realisation in each lane of the processor's vectors. A pass
/// over the samples spends its time finding its operands, so it serves all lanes for the price of about
/// three. Vectors are `Array`s of shape (this rank's rows, lanes). All but the accessors is collective.
class LaneSystem {
 public:
  virtual ~LaneSystem() = default;

  /// What the matrix is divided by, to bring it into the range of a float.
  virtual double unit() const = 0;
  /// As `LinearSystem::rough_error`, and the same on all ranks. Without a bound, each solution is put back
  /// into the exact system.
  virtual std::optional<double> error() const { return std::nullopt; }
  /// Returns this rank's part of the vector times the result.
  virtual PerLane apply(const float* vector, float* result) = 0;
  /// The rows of the offsets that nothing but the crossings holds, in order of time. Empty where other
  /// unknowns are as slow to converge.
  virtual std::vector<int64_t> free_offsets() const = 0;
  /// The rows that have a better preconditioner than the diagonal.
  virtual std::span<const int64_t> tied_rows() const { return {}; }
  /// `result` has those rows alone.
  virtual void precondition_tied(const float* /*residual*/, float* /*result*/) {}
  /// As `Fit::subtract`, to single precision. It may decline, on all ranks, with false.
  virtual bool subtract(std::span<Destriping> /*batch*/) { return false; }
};

}  // namespace ringscan
