#pragma once

#include "model/timeline/sample_source.hpp"
#include "solve/normal/destriping.hpp"

namespace ringscan {

/// What the samples say of a template's amplitudes a once the sky is eliminated. With the weights w, the
/// pointing P and each pixel's white-noise covariance K, the equations are
///
///     T' w Z T a = T' w Z y,      Z = 1 - P K P' w,
///
/// where Z takes from a stream the sky that its own map shows. Flagged and masked samples have w = 0.
///
/// `SampleMatrix` serves any template through its `add` and `project`. The other subclasses are fused kernels
/// for one template, with the same results. All ranks make every call together, but for `observe`.
class NormalMatrix : public Operator {
 public:
  /// Precedes a pass that bins a stream into `work`. Other streams share the pass unless it `is_alone`.
  virtual void start_pass(Destriping& /*work*/, bool /*is_alone*/) {}
  /// Is shown each segment of that stream while it is binned.
  virtual void observe(std::size_t /*segment*/, const Values& /*values*/, Destriping& /*work*/) {}
  /// Does the part of the right-hand side that needs what the next stream will overwrite.
  virtual void start_rhs(Destriping& work) = 0;
  /// Does the rest of the right-hand sides, for which a batch can share a pass.
  virtual void finish_rhs(std::span<Destriping> /*batch*/) {}
  /// Sets the right-hand side of a stream that has these levels in its baselines and nothing else.
  virtual void rhs_of_levels(std::span<const double> levels, std::span<double> rhs) { apply(levels, rhs); }

  /// Sets `destriped` and `baselines` from the solutions, once `total` is a map.
  virtual void subtract(std::span<Destriping> batch) = 0;
  /// The map that any amplitudes would subtract.
  virtual SkyMap map_of(std::span<const double> amplitudes) = 0;

  /// The diagonal of -T' w P K P' w T, or nothing where it is not worth knowing.
  virtual Array<double> sky_diagonal() const { return {}; }
  /// A coarse level that this kernel's own table gives the preconditioner, beside a prior with this diagonal.
  virtual std::optional<Coupling> coarse_level(std::span<const double> /*prior*/) const { return {}; }
  /// Fills in what this kernel decides of a system: its `least_batch`, `exact_width` and `rough_matrix`.
  virtual void describe(LinearSystem& system) const = 0;
};

/// The doubles in a register, or 1 if that differs between the ranks, which must all call it.
inline int agreed_exact_width(const Comm& comm) {
  return comm.any(exact_lane_count() != comm.max(exact_lane_count())) ? 1 : exact_lane_count();
}

/// With a kernel for whole lanes, fewer right-hand sides than this are still faster one by one.
inline constexpr int kLeastBatch = 4;

}  // namespace ringscan
