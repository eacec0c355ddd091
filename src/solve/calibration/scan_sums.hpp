#pragma once

#include "solve/calibration/additive_template.hpp"
#include "solve/pixels/scan_tables.hpp"

// A calibration reads its streams once, into the sums of this file. They stand for the samples in all that
// is known of the templates' normal matrix, and with cells in the rounds of the fit too.
namespace ringscan {

/// The weighted sums of two series x and y.
struct PairSums {
  double x = 0, y = 0, xx = 0, xy = 0;
};
PairSums sums_of_pair(std::span<const double> weights, std::span<const double> x, std::span<const double> y,
                      Slab samples);

/// Where the values of a cell lie. A cell is the part of a stretch in one pixel. It has the sums of the
/// pixel's matrix of weights, and for each Stokes parameter those of the whole dipole, the solar dipole and
/// the additive templates' columns.
struct CellShape {
  CellShape() = default;
  CellShape(int stokes, bool has_dipole, int64_t columns)
      : stokes(stokes),
        dipole(stokes == 1 ? 1 : 6),
        solar(dipole + (has_dipole ? stokes : 0)),
        additive(solar + (has_dipole ? stokes : 0)),
        stride(AdditiveColumns::padded(columns)),
        size(additive + stokes * stride) {}

  int stokes = 1;
  int64_t dipole = 0, solar = 0, additive = 0, stride = 0, size = 0;
};

/// A rank's samples of one detector that share their gain, and whose weights change by one factor when they
/// follow the gains. All sums over a stretch are divided by its `weight`, and so outlast such a change.
struct GainStretch {
  int32_t detector;
  /// This is the number of its gain, or 0 if none are fitted.
  int64_t gain;
  std::size_t first_segment, last_segment;
  /// This is the weight of a typical sample in the raw streams, and then in the map-maker as it is.
  double raw_weight = 0, weight = 0;

  /// The next members leave out the samples that take no part in the fit.
  double samples = 0, dipole_squares = 0;
  DenseVector additive_squares{};
  /// These are the products of the additive columns with the dipole and each other, if there are cells.
  DenseVector additive_dipole{};
  DenseMatrix additive_products{};

  Array<int32_t> cell_slots{};
  Array<float> cells{};
};

/// The samples of one segment in one stretch.
struct StretchPart {
  int32_t stretch;
  Slab baselines, samples;
  /// These are its places in `ScanSums::sketched`.
  Slab sketched{};
};

/// Calls `work(baseline, its samples within the segment)`.
template <class Work>
void for_each_baseline(const Timeline& timeline, const StretchPart& part, Work work) {
  const std::vector<int64_t>& starts = timeline.baseline_start;
  const int64_t first = starts[part.baselines.begin] - part.samples.begin;
  for (int64_t b = part.baselines.begin; b < part.baselines.end; ++b)
    work(b, Slab{starts[b] - first, starts[b + 1] - first});
}

struct SketchedSample {
  /// It counts from the segment's start.
  int32_t sample;
  int32_t slot;
  float q, u, weight, dipole, orbital;
};

/// The sums that depend on the scan alone.
struct ScanSums {
  std::span<StretchPart> parts_of(std::size_t segment) {
    return std::span(parts).subspan(first_parts[segment], first_parts[segment + 1] - first_parts[segment]);
  }

  /// It tells apart the sums that a model has made, and is 0 until they are complete. They are made again
  /// when other pixels take part in the fit.
  int generation = 0;
  /// These are the slots that took no part when the sums were made.
  std::vector<int32_t> idle_slots;
  CellShape shape;
  std::vector<GainStretch> stretches;
  std::vector<StretchPart> parts;
  /// Each segment has its first part here, and the number of parts follows.
  std::vector<std::size_t> first_parts;
  /// Each baseline has the `weight` of its stretch, by which the next three sums are divided.
  Array<double> baseline_units;
  /// These are the sums over each baseline of the whole dipole and the solar one, if gains are fitted.
  Array<double> dipole, solar;
  /// These are the sums of the additive columns, with a padded row for each baseline.
  DenseMatrix additive;

  /// The sketch has this share of the samples, all in some of the pixels. They do not depend on the ranks.
  double sketched_share = 1;
  Array<SketchedSample> sketched;
  /// Each slot has its pixel here if that is sketched, and -1 otherwise.
  Array<int32_t> sketched_pixels;
};

/// Some baselines of one segment that share a level, and that have weight.
struct OffsetLevel {
  const ScanSums& scan;
  int32_t detector;
  Slab baselines;
  double weight;
  /// Whether the sketch leaves it free. If so, all of it has this gain.
  bool is_free;
  int64_t gain;

  /// The weighted sum of something whose sums over baselines are divided by their stretches' weights.
  double sum_of(std::span<const double> sums) const {
    return sums.empty() ? 0 : as_vector(sums, baselines).dot(as_vector(scan.baseline_units, baselines));
  }
  double sum_of_column(int64_t column) const {
    return scan.additive.col(column)
        .segment(baselines.begin, baselines.size())
        .dot(as_vector(scan.baseline_units, baselines));
  }
};

/// The sums of one set of streams, as `CorrectedStreams::first_corrected` gives them.
struct StreamSums {
  /// A cell has the sums of these streams for each Stokes parameter, as far as there are such streams.
  enum Stream { corrected, white, true_sky };

  struct OfStretch {
    double squares = 0, with_dipole = 0;
    DenseVector with_additive{};
    Array<float> cells{};
  };

  /// This is that of the `ScanSums` which they go with, or 0 if the streams must be read again.
  int generation = 0;
  int streams = 1;
  std::vector<OfStretch> stretches;
  Array<double> baselines;
};

/// The shares of the pixels, and of the samples in them, that make a sketch good to a few percent.
struct SketchShares {
  SketchShares(double pixels, double samples, double detectors, double groups, double additive);

  double of_pixels, of_their_samples;
};

}  // namespace ringscan
