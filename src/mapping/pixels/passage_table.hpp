#pragma once

#include <array>

#include "core/small_vector.hpp"
#include "mapping/pixels/pixel_routes.hpp"
#include "timeline/sample_source.hpp"

namespace ringscan {

/// What is known of each sample of one segment. It can be kept, or made again from a placement.
struct HeldSamples {
  Array<int32_t> slot;
  Array<float> q, u;
  Array<double> weights;  ///< Empty where the segment has one.
};

/// The sums of the Stokes weights over one passage, before their factors.
template <int Stokes>
struct PassageWeights {
  static constexpr int kStokes = Stokes;
  double intensity;
  TwoDoubles polarised{};

  std::array<double, Stokes> with_unit(double unit) const {
    if constexpr (Stokes == 1) {
      return {intensity};
    } else {
      return {intensity, unit * polarised[0], unit * polarised[1]};
    }
  }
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

  /// Calls `work(factor, unit, weights)`. Passage i has `factor` x `weights(i).with_unit(unit)`.
  template <class Work>
  void with_weights(int stokes, Work&& work) const {
    const uint8_t* count = hits.data();
    const int32_t* turns = steps.data();
    const double* own = sums.data();
    if (sums.empty() && stokes == 1) {
      work(weight, 1.0, [=](int64_t i) { return PassageWeights<1>{1.0 * count[i]}; });
    } else if (sums.empty()) {
      work(weight, step, [=](int64_t i) {
        return PassageWeights<3>{1.0 * count[i], load_two(turns + 2 * i)};
      });
    } else if (stokes == 1) {
      work(1.0, 1.0, [=](int64_t i) { return PassageWeights<1>{own[i]}; });
    } else {
      work(1.0, 1.0, [=](int64_t i) { return PassageWeights<3>{own[3 * i], load_two(own + 3 * i + 1)}; });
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
  /// Valid until the next call. `placement` is read only if it is needed. A view that has runs may lack its
  /// `slots`, unless they are asked for.
  SegmentView view(std::size_t segment, const Placement& placement, bool with_slots);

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
  /// These fill `growing_` from its second entry on, and return the count. The first may decline, with 0.
  int64_t gather_runs(const Placement& placement, const HeldSamples& held);
  int64_t gather_samples(const Placement& placement, const HeldSamples& held);
  void number_samples(std::size_t segment, HeldSamples& held) const;
  /// Calls `work(passages)` for each segment, while the next is fetched into the cache.
  template <class Work>
  void for_each_segment(Work work) const;

  const Timeline& timeline_;
  bool on_crossing_grid_;
  bool holds_samples_;
  std::vector<Passages> segments_;
  std::vector<HeldSamples> held_;
  Passages growing_;
  HeldSamples latest_;
  Array<int32_t> run_ends_;
  Array<double> run_sums_;
};

}  // namespace ringscan
