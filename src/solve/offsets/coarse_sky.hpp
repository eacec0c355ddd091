#pragma once

#include <memory>

#include "solve/pixels/time_tables.hpp"

namespace ringscan {

/// Inverts the baselines' system for a sky of a few thousand large pixels, as a preconditioner.
///
/// The iteration is slow on the baselines that a smooth sky can mimic, and large pixels mimic them nearly as
/// well as small ones. With H, M and W the table, the pixels' weights and the baselines',
/// (W - H' M^-1 H)^-1 = W^-1 + W^-1 H' S^-1 H W^-1, and every rank factorises the small S = M - H W^-1 H'.
class CoarseSky {
 public:
  /// Whether a rank's work is large enough, and its baselines cross many small pixels but few large ones.
  static bool pays(const TableLoad& crossings, double own_baselines);
  /// Null where S cannot be factorised. `weights` is W. Collective, as is the next.
  static std::unique_ptr<CoarseSky> make(const TimeTables& tables, std::span<const double> weights);

  void precondition(std::span<const double> residual, std::span<double> result) const;

  static double bytes(const TableLoad& crossings, double own_baselines);

 private:
  explicit CoarseSky(const TimeTables& tables);

  void gather_passages(const TimeTables& tables, std::span<const double> weights);
  void add_pixel_weights(const TimeTables& tables);
  template <int Stokes>
  void subtract_baselines();

  Comm comm_;
  int stokes_;
  int shift_;                       ///< From a crossing pixel's number to that of its large pixel.
  std::vector<int32_t> number_of_;  ///< Each large pixel among those that are seen, or -1.
  int64_t size_ = 0;                ///< Of S.
  /// H W^-1/2, by baseline.
  Array<int64_t> first_entry_;
  Array<uint16_t> pixel_;
  Array<float> entries_;
  Array<double> inverse_roots_;  ///< Of W.
  Array<double> factor_;         ///< The lower triangle, by rows.
  mutable Array<double> sky_;
};

}  // namespace ringscan
