#pragma once

#include "mapping/options.hpp"
#include "parallel/comm.hpp"
#include "ringscan/destriper.hpp"
#include "timeline/sample_source.hpp"

// From the installed API's types to the map-maker's. Faults are `CollectiveError`s.
namespace ringscan {

/// Collective.
MapMakerOptions checked_options(const Comm& comm, const DestriperOptions& options);

/// A caller's arrays, as a source. Construction and `show` are collective.
class ArraySource final : public SampleSource {
 public:
  /// `place` reads the arrays of `scan`; `values` does not.
  ArraySource(const Comm& comm, const MapGrid& grid, const Scan& scan);

  /// Checks a stream, which `values` then yields.
  void show(const Comm& comm, std::span<const double> stream);

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override;
  Values values(std::size_t segment) override;

 private:
  Timeline timeline_;
  Scan scan_;
  std::vector<bool> flagged_;
  std::span<const double> stream_;
  Array<double> segment_values_;
};

}  // namespace ringscan
