#pragma once

#include <functional>
#include <set>

#include "analyse/mapped_scan.hpp"
#include "analyse/split.hpp"

namespace ringscan {

/// What null tests are made of.
struct NullTestData {
  /// The half-year of each ring or piece, by its `Segment::index`. Only the split by surveys needs them.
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
  /// The sky's E modes in each half, where their spectra need them. They belong to the scan.
  std::array<const SkyMap*, 2> e_modes{};
  MapErrors errors = MapErrors::any;
};

/// Makes null tests of a scan, which must outlive it. All calls are collective.
class NullTester {
 public:
  /// For `many` tests it keeps the map-makers of the halves.
  NullTester(MappedScan& scan, MapMakerOptions options, bool many);

  NullTest make(Split split, const NullTestData& data);

 private:
  MappedScan& scan_;
  MapMakerOptions options_;
  bool many_;
  std::map<std::pair<Split, int>, MapMaker> halves_;
  std::set<std::pair<Split, int>> checked_;  ///< For whether they are ill-posed.
};

/// Its statistics, as estimates under "null_tests/".
std::vector<Estimate> estimates_of(const NullTest& test);
/// Adds the halves' cross-spectra, and the spectra of their difference. Collective.
void add_null_spectra(const Comm& comm, const NullTest& test, Findings& findings);

}  // namespace ringscan
