#pragma once

#include "pipeline/products.hpp"

namespace ringscan {

/// What null tests are made of.
template <class T>
struct NullTestData {
  /// As they were before the map-maker took them. Needed by every split but `half_ring`.
  const Samples& samples;
  /// Of each ring. Without them, the surveys are the first and the second half of the data.
  std::vector<int32_t> surveys;
  /// Starts a pass over the stream T, averaged over all spins (0) or their first (1) or second (2) half.
  std::function<StreamSource<T>(int half_of_spins)> stream;
};

/// For each of `map.splits`, destripes the two halves apart, stages their maps and half-difference in
/// nulls.h5, and adds the half-difference's statistics. Collective.
template <class T>
void stage_null_tests(OutputFolder& folder, const FileHeader& header, const Settings& settings,
                      MappedScan& scan, MapMakerOptions options, const NullTestData<T>& data,
                      Summary& summary);

}  // namespace ringscan
