#pragma once

#include <unordered_map>

#include "solve/calibration/dense_algebra.hpp"
#include "solve/pixels/scan_tables.hpp"

namespace ringscan {

/// The values of some columns with consecutive numbers over one segment, in the shape (count, samples).
struct Columns {
  int first;
  int count;
  const double* values;
};

/// The normal matrices of a few columns T with the weights w, estimated from a share of the crossing pixels.
struct SketchedMatrices {
  /// This is T' w T.
  DenseMatrix plain;
  /// This is the part of T' w T that the sky cannot take up.
  DenseMatrix reduced;
  /// The share of the probes' weight that the sky takes up, when each probe is fitted alone.
  double probes_absorbed = 0;
};

/// Sums normal matrices over a share of the pixels. Each pixel adds its own positive term to the reduced
/// matrix, so that share keeps exactly the combinations that the sky can mimic. The pixels chosen do not
/// depend on the ranks.
class Sketch {
 public:
  /// Numbers from `columns` on are those of probes, which enter no matrix. All ranks must construct it
  /// together.
  Sketch(ScanTables& tables, int columns, double observed_pixels);

  /// Adds some samples of a segment. `weights` are zero for those that take no part.
  void add(const SegmentView& view, std::span<const double> weights, Slab samples,
           std::span<const Columns> blocks);
  /// All ranks must call this together, and only rank 0 gets the matrices.
  SketchedMatrices finish() &&;

  /// The memory on a rank that holds `per_pixel` sums for each of the sketched pixels.
  static double bytes(double columns, double per_pixel, double observed_pixels, double samples);

 private:
  /// The weighted sums of one column in one pixel, for I, Q and U. Columns below zero hold the pixel's own
  /// matrix of weights.
  struct Entry {
    int32_t pixel;
    int32_t column;
    std::array<double, 3> sums;
  };

  void add_sample(int32_t pixel, std::array<double, 3> stokes, double weight, std::span<const Columns> blocks,
                  int64_t length, int64_t sample);
  Entry* entries_of(int32_t pixel, int first, int count);
  void subtract_pixel(std::span<const Entry> entries, DenseMatrix& reduced, double& absorbed) const;

  Comm comm_;
  int stokes_;
  int columns_;
  double share_;
  /// Each slot has its pixel here if that is sketched, and -1 otherwise.
  Array<int32_t> chosen_;
  /// This finds the first of the entries of a pixel and a block of columns.
  std::unordered_map<std::uint64_t, std::size_t> places_;
  Array<Entry> entries_;
  DenseMatrix plain_;
  double probes_weight_ = 0;
};

}  // namespace ringscan
