#pragma once

#include <unordered_map>

#include "solve/calibration/dense.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

/// Some templates that have consecutive numbers, over one segment: shape (count, samples).
struct Columns {
  int first;
  int count;
  const double* values;
};

/// The normal matrices of a few templates T, estimated from a share of the crossing pixels.
struct SketchedMatrices {
  Dense plain;    ///< T' w T.
  Dense reduced;  ///< T' w Z T, which is what the sky cannot take up.
  /// The share of the probes' weight that the sky takes up, when each probe is fitted alone.
  double probes_absorbed = 0;
};

/// Each pixel adds its own positive term to the reduced matrix, so a sample of the pixels keeps exactly the
/// combinations that the sky can mimic. The pixels chosen do not depend on the ranks.
class Sketch {
 public:
  /// Templates from `columns` on are probes, which enter no matrix. Collective.
  Sketch(ScanTables& tables, int columns, double observed_pixels);

  /// Adds some samples of a segment. `weights` are zero for those that take no part.
  void add(const SegmentView& view, std::span<const double> weights, Slab samples,
           std::span<const Columns> blocks);
  /// The matrices are on rank 0 alone. Collective.
  SketchedMatrices finish() &&;

  static double bytes(double columns, double per_pixel, double observed_pixels, double samples);

 private:
  /// P' w T for one pixel and template. Columns below zero are the weights of I, Q and U themselves.
  struct Entry {
    int32_t pixel;
    int32_t column;
    std::array<double, 3> sums;
  };

  void add_sample(int32_t pixel, std::array<double, 3> stokes, double weight, std::span<const Columns> blocks,
                  int64_t length, int64_t sample);
  Entry* entries_of(int32_t pixel, int first, int count);
  void subtract_pixel(std::span<const Entry> entries, Dense& reduced, double& absorbed) const;

  Comm comm_;
  int stokes_;
  int columns_;
  double share_;
  Array<int32_t> chosen_;  ///< The pixel of each slot, or -1.
  std::unordered_map<std::uint64_t, std::size_t> places_;
  Array<Entry> entries_;
  Dense plain_;
  double probes_weight_ = 0;
};

}  // namespace ringscan
