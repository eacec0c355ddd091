#pragma once

#include "solve/offsets/offset_system.hpp"
#include "solve/pixels/pixel_tables.hpp"

namespace ringscan {

/// The baselines' system from crossings that lie with their pixels: the sum of their terms.
class NormalSystem final : public OffsetSystem {
 public:
  /// With `tied_segments`, the baselines of one segment count as connected. Collective.
  NormalSystem(const PixelTables& tables, bool tied_segments);

  const std::vector<Crossings>& terms() const { return terms_; }
  void apply(std::span<const double> amplitudes, std::span<double> result) const override;
  void apply_to_each(std::span<const Product> products) const override;

  /// Every rank's rows of a vector. The result lasts until the next call of this or `apply`. Collective.
  std::span<const double> gather(std::span<const double> mine) const;
  /// This rank's rows of the sum over ranks of whole vectors. Collective.
  void sum_to_rows(std::span<const double> partial, std::span<double> mine) const;

  /// Each rank holds four whole vectors, and with its solver about a dozen of its own rows.
  static double bytes(double baselines, int ranks) {
    return baselines * (sizeof(int32_t) + sizeof(double) * (4 + (ranks > 1 ? 1 : 0) + 12.0 / ranks));
  }

 private:
  const std::vector<Crossings>& terms_;
  mutable Array<double> gathered_;
  mutable Array<double> partial_;
};

}  // namespace ringscan
