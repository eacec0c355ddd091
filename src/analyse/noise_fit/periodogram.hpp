#pragma once

#include <map>

#include "analyse/noise_fit/real_transform.hpp"
#include "base/mpi/comm.hpp"
#include "model/timeline/timeline.hpp"

namespace ringscan {

/// The mean power of some harmonics, in which white noise of variance 1 has the power 1.
struct PowerBand {
  double modes = 0;  ///< This counts the harmonics.
  double power = 0;
  double frequency_hz = 0;  ///< This is the geometric mean of their frequencies.
  /// For harmonics of the segments' means, this is a segment's duration. For those of samples it is 0.
  double step_s = 0;
  double drawn = 0;  ///< This is the power that a twin had as it was drawn, before any gap, filter or map.
  double cross = 0;  ///< This is the mean product of the harmonics as drawn and as measured.
};
using PowerBands = std::vector<PowerBand>;

/// Fills each gap, where `values` are NaN, with a straight line between the means over half its length on
/// either side. Returns false, and does nothing, if more than 80% is missing.
bool bridge_gaps(std::span<double> values);

/// Measures each detector's spectrum from the cosines of its segments, and below those from the cosines of
/// runs of their means. Gaps are bridged, which loses some power and spreads little. A twin's segments come
/// with the noise that was `drawn` for them, whose white level is 1.
class Periodogram {
 public:
  /// A run has the means of at most this many segments.
  static constexpr int kRun = 64;

  /// All ranks must call it, and the timeline must outlive it.
  Periodogram(const Comm& comm, const Timeline& timeline, int64_t detectors);

  /// Measures a segment, and bridges the gaps of its `values`. Powers are relative to `sigma` squared.
  void add(std::size_t segment, double sigma, std::span<double> values, std::span<const float> drawn = {});
  /// Takes a segment as a gap.
  void skip(std::size_t segment, std::span<const float> drawn = {});
  /// Measures only what was drawn, in the harmonics that the segment gave when it was last added or skipped.
  void add_drawn(std::size_t segment, std::span<const float> drawn);
  /// Returns each detector's bands, which are the same for all: those of the means, and then those of the
  /// samples. It then starts afresh. All ranks must call it.
  std::vector<PowerBands> finish();

 private:
  struct Mean {
    int32_t detector, series;
    int64_t run;
    double start_s, duration_s;
    double value;  ///< This is NaN if the segment is a gap.
    double sigma;  ///< This is the mean's white level.
    double drawn;  ///< This is the mean of what was drawn, over its white level.
  };
  /// The cosines of a series that fall into one band.
  struct Part {
    Slab cosines;
    int64_t band;
    double logarithms;  ///< This is the sum of the logarithms of their frequencies.
  };
  /// What all series of one length and step share.
  struct Shape {
    CosineTransform* transform = nullptr;
    std::vector<Part> parts;
  };

  const Shape& shape_of(int64_t samples, double step_s);
  /// Lists a segment's mean as a gap, and returns the mean of what was drawn.
  double list_mean(std::size_t segment, std::span<const float> drawn);
  /// Adds the cosines of `values` and of `drawn` to the sums. Either may be empty.
  void add_cosines(PowerBand* sums, double step_s, std::span<const double> values, double mean, double sigma,
                   std::span<const float> drawn, double drawn_mean);
  PowerBand* sums_of(int32_t detector, bool of_means) {
    return &sums_[(2 * int64_t{detector} + (of_means ? 0 : 1)) * bands_];
  }
  void add_run(std::span<const Mean> run);

  Comm comm_;
  const Timeline& timeline_;
  int64_t detectors_;
  double lowest_hz_ = 0;
  int64_t bands_ = 0;  ///< The means have this many bands, and so have the samples.
  /// Until `finish`, each field holds a sum over the modes, and the frequency a sum of logarithms.
  std::vector<PowerBand> sums_;
  std::vector<Mean> means_;
  std::vector<bool> is_measured_;
  std::map<int64_t, CosineTransform> transforms_;
  std::map<std::pair<int64_t, double>, Shape> shapes_;
  Array<float> cosines_, drawn_cosines_;
};

}  // namespace ringscan
