#pragma once

#include "solve/fit.hpp"
#include "solve/offsets/coarse_sky.hpp"
#include "solve/offsets/offset_system.hpp"

namespace ringscan {

/// The baselines' system from crossings that stay with their samples. A product sends sums over pixels to
/// their owners and back, and no rank sees another's baselines.
class DistributedSystem final : public OffsetSystem {
 public:
  /// With `tied_segments`, the baselines of one segment count as connected. It `may_precondition` with a
  /// coarse sky, unless a prior or templates will be added to it. Collective, as is the rest.
  DistributedSystem(TimeTables& tables, bool tied_segments, bool may_precondition);

  void apply(std::span<const double> amplitudes, std::span<double> result) const override;
  bool has_preconditioner() const override { return coarse_sky_ != nullptr; }
  void precondition(std::span<const double> residual, std::span<double> result) const override {
    coarse_sky_ ? coarse_sky_->precondition(residual, result) : OffsetSystem::precondition(residual, result);
  }

  /// With its solver, about a dozen vectors of its own rows.
  static double bytes(const TableLoad& crossings, double own_baselines, bool may_precondition) {
    return sizeof(double) * 13.5 * own_baselines +
           (may_precondition ? CoarseSky::bytes(crossings, own_baselines) : 0);
  }

 private:
  void find_own_weights();
  /// Sets `diagonal_` to that of -H' K H.
  void find_coupled_diagonal();

  TimeTables& tables_;
  std::unique_ptr<CoarseSky> coarse_sky_;
};

/// One offset for each baseline, through that system.
class DistributedOffsets final : public Fit {
 public:
  DistributedOffsets(TimeTables& tables, const DistributedSystem& system)
      : tables_(tables), system_(system) {}

  const LinearSystem& system() const override { return system_; }
  void start_rhs(Destriping& work) override;
  void subtract(std::span<Destriping> batch) override;
  SkyMap map_of(std::span<const double> solution) override;

 private:
  void fill_map(std::span<const double> solution, SkyMap& map);

  TimeTables& tables_;
  const DistributedSystem& system_;
};

}  // namespace ringscan
