#pragma once

#include <limits>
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
  /// The error of `apply_roughly` in a correction to the solution, relative to the residual that it
  /// corrects. Infinite if there is no rougher way than `apply`.
  virtual double rough_error() const { return std::numeric_limits<double>::infinity(); }
  /// Collective.
  virtual void apply_roughly(std::span<const double> vector, std::span<double> result) const {
    apply(vector, result);
  }
  /// Collective.
  virtual void remove_null_space(std::span<double> vector) const = 0;
};

}  // namespace ringscan
