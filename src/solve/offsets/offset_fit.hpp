#pragma once

#include "solve/fit.hpp"
#include "solve/offsets/normal_system.hpp"

namespace ringscan {

/// One offset for each baseline. It works on the hit tables alone, and a batch shares its passes over them.
class OffsetFit final : public Fit {
 public:
  OffsetFit(PixelTables& tables, const NormalSystem& system) : tables_(tables), system_(system) {}

  const LinearSystem& system() const override { return system_; }
  std::unique_ptr<LaneSystem> make_lanes() const override;
  void start_rhs(Destriping& work) override;
  void finish_rhs(std::span<Destriping> batch) override;
  void subtract(std::span<Destriping> batch) override;
  SkyMap map_of(std::span<const double> solution) override;

 private:
  PixelTables& tables_;
  const NormalSystem& system_;
};

}  // namespace ringscan
