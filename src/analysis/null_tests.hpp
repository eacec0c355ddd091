#pragma once

#include <functional>

#include "analysis/mapped_scan.hpp"
#include "analysis/split.hpp"

namespace ringscan {

/// What null tests are made of.
struct NullTestData {
  /// Of each ring. Without them, the surveys are the first and the second half of the data.
  std::vector<int32_t> surveys;
  /// Starts a pass over the stream T, averaged over all spins (0) or their first (1) or second (2) half.
  std::function<SampleSource&(int half_of_spins)> start;
};

/// Two halves of the data, destriped apart. The maps lie on the pixels of the whole.
struct NullTest {
  Split split;
  SkyMap first{}, second{};
  SkyMap difference{};                       ///< Half of first - second, less the mean of I.
  SkyMap sensitivity{};                      ///< The white noise of that.
  std::vector<NullStatistics> statistics{};  ///< Of each component.
  OffsetNoise offset_noise{};                ///< Of an ill-posed half, if there is one.
};

/// Collective.
NullTest make_null_test(Split split, MappedScan& scan, MapMakerOptions options, const NullTestData& data);

}  // namespace ringscan
