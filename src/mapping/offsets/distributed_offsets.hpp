#pragma once

#include "mapping/fit.hpp"
#include "mapping/offsets/offset_system.hpp"

namespace ringscan {

/// The baselines' system from crossings that stay with their samples. A product sends sums over pixels to
/// their owners and back, and no rank sees another's baselines.
class DistributedSystem final : public OffsetSystem {
 public:
  /// With `tied_segments`, the baselines of one segment count as connected. Collective, as is the rest.
  DistributedSystem(TimeTables& tables, bool tied_segments);

  void apply(std::span<const double> amplitudes, std::span<double> result) const override;

  /// The sums in its pixels, and with its solver about a dozen vectors of its own rows.
  static double bytes(const TableLoad& crossings, double own_baselines) {
    return sizeof(double) * (crossings.stokes * crossings.pixels + 13.5 * own_baselines);
  }

 private:
  TimeTables& tables_;
  mutable Array<double> pixel_sums_;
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
