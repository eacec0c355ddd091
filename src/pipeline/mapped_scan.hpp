#pragma once

#include "analysis/estimators.hpp"
#include "io/settings.hpp"
#include "io/summary.hpp"
#include "mapping/map_maker.hpp"

namespace ringscan {

/// The settings' choices for the map-maker, with the mask read. Collective.
MapMakerOptions map_maker_options(const Comm& comm, const Settings& settings, const SolverOptions& solver);

/// Warns if destriping `work`, which `subject` names, added more noise than it removed. Collective.
/// A simulation's `judgement` also shows harm that the data alone do not.
OffsetNoise check_offsets(const MapMaker& map_maker, const Destriping& work, const std::string& subject,
                          const Judgement& judgement = {});
/// Sets "verdict" under `path`, and the figures of a bad one. A bad verdict that is there already stays.
void record_verdict(Summary& summary, const std::string& path, const OffsetNoise& noise);

/// Serves the segments of one stream or two that are held whole.
template <class T>
StreamSource<T> stored_streams(const Samples& samples, std::span<const T> first,
                               std::span<const T> second = {}) {
  return [&samples, first, second](std::size_t segment) {
    const Slab range = samples.samples_of(samples.segments[segment]);
    return SegmentValues<T>{first.subspan(range.begin, range.size()),
                            second.empty() ? second : second.subspan(range.begin, range.size())};
  };
}

/// The map-maker of a scan, and the maps that no noise changes. Construction and `describe` are collective.
struct MappedScan {
  MappedScan(const Comm& comm, Samples samples, const MapMakerOptions& options);

  SkyMap hits() const;
  MapSet maps(const Destriping& work) const {
    return {sensitivity, sky, work.white, work.total, work.destriped};
  }
  /// Adds the grid, the coverage and the sizes of the system.
  void describe(Summary& summary) const;

  MapMaker map_maker;
  SkyMap sensitivity;
  Coverage coverage;
  SkyMap sky;  ///< M_G, where the caller has it.
};

}  // namespace ringscan
