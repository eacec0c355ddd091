#pragma once

#include "model/timeline/sample_source.hpp"
#include "solve/pixels/passages.hpp"
#include "solve/pixels/pixel_routes.hpp"

namespace ringscan {

/// What is known of each sample of one segment. It can be kept, or made again from a placement.
struct HeldSamples {
  Array<int32_t> slot;
  Array<float> q, u;
  Array<double> weights;  ///< Empty where the segment has one.
};

/// The table H[pixel, baseline], held by the owners of the samples. It depends on the scan alone.
class PassageTable : public PixelRoutes {
 public:
  /// `timeline` must outlive it. With `holds_samples`, a view needs no placement.
  PassageTable(const Comm& comm, const Timeline& timeline, bool on_crossing_grid, bool holds_samples);

  /// Takes the next segment.
  void append(const Placement& placement);
  /// After the last. Collective.
  void finish();

  const std::vector<Passages>& segments() const { return segments_; }
  bool needs_placement(std::size_t segment) const;
  /// Valid until the next call. `placement` is read only if it is needed. A view that has runs may lack its
  /// `slots`, unless they are asked for.
  SegmentView view(std::size_t segment, const Placement& placement, bool with_slots);

  void project(std::span<const double> amplitudes, double* sums) const {
    ringscan::project(segments_, stokes, amplitudes.data(), sums);
  }
  void subtract_scanned(const double* values, std::span<double> result) const {
    ringscan::subtract_scanned(segments_, stokes, values, result.data());
  }

  static double bytes(const TableLoad& load, double baselines, bool holds_samples);

 private:
  const Array<int32_t>& pixels_of(const Placement& placement) const {
    return on_crossing_grid_ ? placement.crossing_pixel : placement.pixel;
  }
  void hold(const Placement& placement, const Passages& passages, HeldSamples& held) const;
  /// These fill `growing_` from its second entry on, and return the count. The first may decline, with 0.
  int64_t gather_runs(const Placement& placement, const HeldSamples& held);
  int64_t gather_samples(const Placement& placement, const HeldSamples& held);
  void number_samples(std::size_t segment, HeldSamples& held) const;

  const Timeline& timeline_;
  bool on_crossing_grid_;
  bool holds_samples_;
  std::vector<Passages> segments_;
  std::vector<HeldSamples> held_;
  Passages growing_;
  HeldSamples latest_;
  std::optional<std::size_t> latest_segment_;  ///< That of the last view.
  bool latest_numbered_ = false;
  Array<int32_t> run_ends_;
  Array<double> run_sums_;
};

}  // namespace ringscan
