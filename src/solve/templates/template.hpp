#pragma once

#include <optional>
#include <span>
#include <variant>

#include "solve/algebra/operator.hpp"

namespace ringscan {

/// One segment's samples, in the precision of the product under way.
using Series = std::variant<std::span<float>, std::span<double>>;

/// A linear model T of something in the streams that is not the sky: offsets, harmonics of the noise, pickup
/// or gains. Vectors of amplitudes hold those that this rank's samples need.
///
/// A template needs only its first three functions. The others describe its prior, or help the solver.
class Template {
 public:
  virtual ~Template() = default;

  /// The diagonal of T' w T, where w are the samples' weights. It has one entry for each amplitude.
  virtual const Array<double>& weights() const = 0;
  /// Adds T a to a segment. It needs no other rank, and neither does `project`.
  virtual void add(std::size_t segment, std::span<const double> amplitudes, Series series) = 0;
  /// Adds T' of a segment to `amplitudes`. It must be the exact transpose of `add`.
  virtual void project(std::size_t segment, Series series, std::span<double> amplitudes) = 0;

  /// The precision L of the amplitudes before any data. It is empty where they are free. The template must
  /// outlive this result, and that of `preconditioner`.
  virtual CoupledDiagonal prior() const { return {}; }
  /// The parts of the inverse of T' w T + L that are far from the inverse of its diagonal.
  virtual std::vector<Coupling> preconditioner() const { return {}; }
  /// Takes out what neither the crossings nor the prior determine. All ranks call it together.
  virtual void remove_null_space(std::span<double> /*amplitudes*/) const {}
  /// Whether T' w T is diagonal wherever a segment's samples all weigh the same.
  virtual bool is_orthogonal() const { return false; }
  /// This template's `LinearSystem::rounding_error`. All ranks call it together.
  virtual std::optional<double> rounding_error() const { return std::nullopt; }
  /// This template's `LinearSystem::slow_rows`. All ranks call it together.
  virtual std::vector<int64_t> slow_rows() const { return {}; }
};

}  // namespace ringscan
