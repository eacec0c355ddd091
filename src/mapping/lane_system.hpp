#pragma once

#include <optional>
#include <span>

#include "core/array.hpp"

namespace ringscan {

/// The floats in one of this processor's vectors, up to 16.
int lane_count();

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
  virtual void apply(const float* vector, float* result) = 0;
  /// The rows that have a better preconditioner than the diagonal.
  virtual std::span<const int64_t> tied_rows() const { return {}; }
  /// `result` has those rows alone.
  virtual void precondition_tied(const float* /*residual*/, float* /*result*/) {}
};

}  // namespace ringscan
