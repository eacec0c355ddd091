#pragma once

#include <functional>

#include "analyse/mapped_scan.hpp"
#include "analyse/split.hpp"

namespace ringscan {

/// Null tests are made of these streams: a batch of realisations that share their sky and their weights.
struct NullTestData {
  /// The split by surveys needs the half-year of each ring or piece, by its `Segment::index`.
  std::span<const int32_t> surveys;
  /// Starts a pass over one member's stream, averaged over all spins (0), or their first (1) or second (2)
  /// half.
  std::function<SampleSource&(std::size_t member, int half_of_spins)> start;
  std::size_t batch = 1;
  KnownEModes* e_modes = nullptr;  ///< It is null unless the E modes of the sky are known.
  /// Returns the equations that one member's whole stream has solved. It only saves time, and may be empty.
  std::function<const Equations&(std::size_t member)> whole{};
};

/// A null test has two halves of the data, destriped apart. Its maps lie on the same slabs as the whole map.
struct NullTest {
  Split split;
  SkyMap first{}, second{};
  SkyMap difference{};                       ///< This is (first - second) / 2, less the mean of I.
  SkyMap sensitivity{};                      ///< This is the white noise that `difference` should have.
  std::vector<NullStatistics> statistics{};  ///< There is one for each Stokes parameter.
  OffsetNoise offset_noise{};                ///< If a half is ill-posed, these are its figures.
  /// The spectra of a cut sky need the sky's E modes in each half. `NullTestData::e_modes` owns these maps.
  std::array<const SkyMap*, 2> e_modes{};
  MapErrors errors = MapErrors::any;
};

/// Makes the null tests of a scan, which must outlive the tester and keep its weights for as long.
class NullTester {
 public:
  using Visit = std::function<void(std::size_t member, const NullTest& test)>;

  /// These are the segments of one half of the data.
  struct Choice {
    struct Member {
      std::size_t number;  ///< The whole has the segment under this number.
      bool is_flagged;
    };
    Timeline timeline;
    std::vector<Member> segments{};
  };

  /// `placements` places the scan's samples, and must outlive the tester too. Keeping the map-makers of the
  /// halves costs memory, and saves building them for each batch.
  NullTester(MappedScan& scan, SampleSource& placements, bool keeps_map_makers)
      : scan_(scan), placements_(placements), keeps_map_makers_(keeps_map_makers) {}

  /// Solves each half for the whole batch, and shows each member's test in turn. All ranks must call it.
  void make(Split split, const NullTestData& data, const Visit& visit);

 private:
  struct Half {
    std::vector<SkyMap> destriped;         ///< There is one for each member of the batch.
    std::vector<Array<double>> solutions;  ///< A half of the spins keeps them too.
    SkyMap sensitivity;
    const SkyMap* e_modes = nullptr;
  };

  /// A map-maker may place its samples again whenever it solves, so the sources that built it stay with it.
  struct HalfMapMaker {
    Choice choice;
    std::unique_ptr<SampleSource> weighed, half;
    std::unique_ptr<MapMaker> map_maker;
  };

  HalfMapMaker& map_maker_of(Split split, int which, std::span<const int32_t> surveys);
  /// The second half is shown the `first`.
  Half map_half(Split split, int which, const NullTestData& data, const Half* first);

  MappedScan& scan_;
  SampleSource& placements_;
  bool keeps_map_makers_;
  std::map<std::pair<Split, int>, HalfMapMaker> map_makers_;
  /// Only the first realisation of each half is checked for being ill-posed.
  std::map<std::pair<Split, int>, OffsetNoise> offset_noise_;
};

/// Returns the test's statistics, named by their paths under "null_tests/".
std::vector<Estimate> estimates_of(const NullTest& test);
/// Adds the halves' cross-spectra, and the spectra of their difference. All ranks must call it.
void add_null_spectra(const MappedScan& scan, const NullTest& test, NamedResults& findings);

}  // namespace ringscan
