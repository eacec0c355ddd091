#pragma once

#include <optional>
#include <span>
#include <variant>

#include "solve/algebra/operator.hpp"
#include "solve/lane_system.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

/// One segment's samples, in the precision of the product under way.
using Series = std::variant<std::span<float>, std::span<double>>;

/// A linear model T of something in the streams that is not the sky: offsets, harmonics of the noise, pickup
/// or gains. Vectors of amplitudes hold those that this rank's samples need.
class Template {
 public:
  virtual ~Template() = default;

  /// The diagonal of T' w T, where w are the samples' weights. It has one entry for each amplitude.
  virtual const Array<double>& weights() const = 0;
  /// Adds T a to a segment. It needs no other rank, and neither does `project`.
  virtual void add(std::size_t segment, std::span<const double> amplitudes, Series series) = 0;
  /// Adds T' of a segment to `amplitudes`. It must be the exact transpose of `add`.
  virtual void project(std::size_t segment, Series series, std::span<double> amplitudes) = 0;

  virtual const Array<double>& prior_diagonal() const { return weights(); }
  virtual bool is_orthogonal() const { return false; }
  virtual std::span<const int64_t> well_crossed() const { return {}; }
  virtual bool has_preconditioner() const { return false; }
  virtual void add_prior(std::span<const double> /*amplitudes*/, std::span<double> /*result*/) const {}
  virtual void precondition(std::span<const double> /*residual*/, std::span<double> /*result*/) const {}
  virtual void remove_null_space(std::span<double> /*amplitudes*/) const {}
  virtual std::unique_ptr<LaneSystem> make_lanes(ScanTables& /*tables*/, double /*error*/) const {
    return nullptr;
  }
};

}  // namespace ringscan
