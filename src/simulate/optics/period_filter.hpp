#pragma once

#include <array>

#include "base/array.hpp"

namespace ringscan {

/// A linear map from some streams of instants to samples, which repeats after `kSamples` samples and
/// `instants` instants.
struct PeriodFilter {
  static constexpr int kSamples = 64;
  static constexpr int kGroup = 32;  ///< This many neighbouring samples draw on the same instants.

  int64_t instants = 0;
  int64_t streams = 1;
  int64_t span = 0;                                ///< The instants that a group draws on.
  std::array<int64_t, kSamples / kGroup> first{};  ///< The first of those, counted from the period's first.
  Array<float> weights;                            ///< The shape is (groups, streams, span, `kGroup`).

  /// Writes the samples of whole `periods`. Each stream lies `stride` after the one before. A sample is
  /// rounded alike wherever its period lies among them.
  void apply(const float* values, int64_t stride, int64_t periods, float* samples) const;
};

}  // namespace ringscan
