#pragma once

#include <array>

#include "mapping/pixels/pixel_routes.hpp"
#include "timeline/sample_source.hpp"

namespace ringscan {

/// What is known of each sample of one segment. It can be kept, or made again from a placement.
struct HeldSamples {
  Array<int32_t> slot;
  Array<float> q, u;
  Array<double> weights;  ///< Empty where the segment has one.
};

/// One segment's passages: the runs of a baseline's samples through a pixel, in order of time. Flagged
/// samples belong to none.
///
/// Stokes weights are cut to whole multiples of `step`, which keeps their single precision. Their sums are
/// then exact in 32 bits, so the table and the samples describe the very same system.
struct Passages {
  Array<uint32_t> ends;  ///< Of each baseline.
  Array<int32_t> slot;
  Array<uint8_t> hits;
  Array<int32_t> steps;  ///< Shape (passages, 2): the sums of q and u. Empty for I alone.
  Array<double> sums;    ///< In their place where weights differ: those of w, w q and w u.
  double weight = 1;
  float step = 1;
  bool has_flags = false;

  /// Calls `work(factor, weights)`. `factor` x `weights(i)` is passage i's array of Stokes sums.
  template <class Work>
  void with_weights(int stokes, Work&& work) const {
    const uint8_t* count = hits.data();
    const int32_t* turns = steps.data();
    const double* own = sums.data();
    if (sums.empty() && stokes == 1) {
      work(weight, [=](int64_t i) { return std::array<double, 1>{1.0 * count[i]}; });
    } else if (sums.empty()) {
      work(weight, [=, unit = double{step}](int64_t i) {
        return std::array<double, 3>{1.0 * count[i], unit * turns[2 * i], unit * turns[2 * i + 1]};
      });
    } else if (stokes == 1) {
      work(1.0, [=](int64_t i) { return std::array<double, 1>{own[i]}; });
    } else {
      work(1.0, [=](int64_t i) { return std::array<double, 3>{own[3 * i], own[3 * i + 1], own[3 * i + 2]}; });
    }
  }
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
  /// Valid until the next call. `placement` is read only if it is needed.
  SegmentView view(std::size_t segment, const Placement& placement);

  /// Adds H a to sums in the slots.
  void project(std::span<const double> amplitudes, double* sums) const;
  /// Subtracts H' m, from values in the slots.
  void subtract_scanned(const double* values, std::span<double> result) const;

  static double bytes(const TableLoad& load, double baselines, bool holds_samples);

 private:
  const Array<int32_t>& pixels_of(const Placement& placement) const {
    return on_crossing_grid_ ? placement.crossing_pixel : placement.pixel;
  }
  void hold(const Placement& placement, const Passages& passages, HeldSamples& held) const;
  void number_samples(std::size_t segment, HeldSamples& held) const;

  const Timeline& timeline_;
  bool on_crossing_grid_;
  bool holds_samples_;
  std::vector<Passages> segments_;
  std::vector<HeldSamples> held_;
  Passages growing_;
  HeldSamples latest_;
};

}  // namespace ringscan
