#pragma once

#include <memory>
#include <span>
#include <variant>

#include "solve/lane_system.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

/// One segment's samples, in the precision of the product under way.
using Series = std::variant<std::span<float>, std::span<double>>;

/// A linear model T of something in the streams that is not the sky. Its amplitudes lie with the samples:
/// vectors hold this rank's.
class Template {
 public:
  virtual ~Template() = default;

  /// The diagonals of T' w T and of the prior's precision. Both have one entry for each amplitude.
  virtual const Array<double>& weights() const = 0;
  virtual const Array<double>& prior_diagonal() const = 0;
  /// Whether T' w T is diagonal where a segment's samples all weigh the same.
  virtual bool is_orthogonal() const = 0;
  /// The amplitudes that the crossings would determine without their prior.
  virtual std::span<const int64_t> well_crossed() const { return {}; }
  virtual bool has_preconditioner() const { return false; }

  /// Adds T a to a segment.
  virtual void add(std::size_t segment, std::span<const double> amplitudes, Series series) = 0;
  /// Adds T' of a segment to `amplitudes`.
  virtual void project(std::size_t segment, Series series, std::span<double> amplitudes) = 0;
  /// Adds the prior's precision times the amplitudes. Collective, as are the next.
  virtual void add_prior(std::span<const double> amplitudes, std::span<double> result) const = 0;
  /// Overwrites `result`, the residual over the diagonal, where `has_preconditioner` says it can do better.
  virtual void precondition(std::span<const double> /*residual*/, std::span<double> /*result*/) const {}
  /// Takes out what neither the crossings nor the prior determine.
  virtual void remove_null_space(std::span<double> amplitudes) const = 0;
  /// The system of fitting it alone, in lanes, or on all ranks null.
  virtual std::unique_ptr<LaneSystem> make_lanes(ScanTables& /*tables*/, double /*error*/) const {
    return nullptr;
  }
};

}  // namespace ringscan
