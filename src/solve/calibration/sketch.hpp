#pragma once

#include <unordered_map>

#include "base/array.hpp"
#include "solve/calibration/block_matrix.hpp"

namespace ringscan {

/// Some columns with consecutive numbers.
struct ColumnRange {
  int first;
  int count;
};

/// Where a sample of the sketch falls, and what it weighs.
struct SketchedPlace {
  int32_t pixel;
  std::array<double, 3> stokes;
  double weight;
};

/// The normal matrices of a few columns T for each detector, with the weights w.
struct SketchedMatrices {
  /// This is T' w T.
  BlockMatrix plain;
  /// This is the part of T' w T that the sky cannot take up.
  BlockMatrix reduced;
  /// The share of the probes' weight that the sky takes up, when each probe is fitted alone.
  double probes_absorbed = 0;
};

/// Sums normal matrices over some samples of a share of the pixels. Each pixel adds its own positive term to
/// the reduced matrix, so that share keeps exactly the combinations that the sky can mimic.
///
/// The sky couples all detectors. Up to `most_dense` columns, the reduced matrix is dense. Beyond that, it is
/// exact for the few combinations that the sky mimics best, and for the rest keeps each detector to itself.
class Sketch {
 public:
  static constexpr int64_t kMostDenseColumns = 2048;

  /// The columns are numbered detector by detector. Higher numbers are those of probes, which enter no
  /// matrix.
  Sketch(const Comm& comm, int stokes, int detectors, int per_detector,
         int64_t most_dense = kMostDenseColumns);

  /// Adds samples of one detector, each with a row of `values` that holds the `blocks` side by side. A probe
  /// must come last. Two blocks that overlap, in any calls, must be the same.
  void add(std::span<const SketchedPlace> places, std::span<const ColumnRange> blocks, DenseMatrix values);
  /// All ranks must call this together, and only rank 0 gets the matrices.
  SketchedMatrices finish() &&;

  /// The memory on a rank whose sketched pixels hold sums of `entries` columns between them.
  static double bytes(double detectors, double per_detector, double entries);
  /// The memory of a reduced matrix or its inverse, with so many rows.
  static double matrix_bytes(double detectors, double per_detector, double rows_per_detector);

 private:
  /// A block of columns in one pixel. Columns below zero hold the pixel's own matrix of weights.
  struct Record {
    int32_t pixel;
    ColumnRange columns;
    /// The weighted sums for I, Q and U begin at this entry.
    int64_t first;
  };
  using Sums = std::array<double, 3>;

  Sums* sums_of(int32_t pixel, ColumnRange columns);
  void send_to_owners();
  /// Turns the records into rows of the sky's matrix, and returns what the sky takes up of the probes.
  double whiten_pixels();
  /// Calls `work(columns, entries)` for each pixel. The sky takes up the products of the entries.
  template <class Work>
  void for_each_pixel(Work work) const;
  BlockMatrix reduce_densely(const BlockMatrix& plain) const;
  BlockMatrix reduce_by_modes() const;
  /// What the sky takes up of the columns, times some combinations of them. Rank 0 gets the sum of all ranks.
  DenseMatrix absorb(const DenseMatrix& combinations) const;
  /// What the sky takes up of each detector's columns, stacked as `plain_` is. Rank 0 gets the sum.
  DenseMatrix absorb_by_detector() const;
  /// The rows of one detector in a matrix.
  template <class Matrix>
  auto rows_of(Matrix& matrix, int detector) const {
    return matrix.middleRows(Eigen::Index{detector} * per_detector_, per_detector_);
  }
  BlockMatrix as_blocks(const DenseMatrix& stacked) const;

  Comm comm_;
  int stokes_, detectors_, per_detector_, columns_;
  bool is_dense_;
  /// This finds the first entry of a pixel and a block of columns.
  std::unordered_map<std::uint64_t, int64_t> places_;
  Array<Record> records_;
  Array<Sums> entries_;
  /// Once the pixels are whitened, these have the column of each entry, and the end of each pixel's entries.
  Array<int32_t> entry_columns_;
  Array<int64_t> pixel_ends_;
  /// These are the detectors' blocks of T' w T, one below the other.
  DenseMatrix plain_;
  double probes_weight_ = 0;
};

}  // namespace ringscan
