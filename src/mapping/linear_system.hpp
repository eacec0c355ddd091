#pragma once

#include <span>

#include "core/array.hpp"
#include "parallel/comm.hpp"

namespace ringscan {

/// A symmetric, positive semi-definite matrix, as an operator. Vectors hold this rank's rows.
class LinearSystem {
 public:
  virtual ~LinearSystem() = default;

  virtual const Comm& comm() const = 0;
  /// The rows of all ranks.
  virtual int64_t size() const = 0;
  /// Close to the diagonal, and positive, for use as a preconditioner.
  virtual const Array<double>& diagonal() const = 0;
  /// Collective.
  virtual void apply(std::span<const double> vector, std::span<double> result) const = 0;
  /// Collective.
  virtual void remove_null_space(std::span<double> vector) const = 0;
};

}  // namespace ringscan
