#pragma once

#include <optional>
#include <span>

#include "mapping/pixels/samples.hpp"
#include "parallel/exchange.hpp"

namespace ringscan {

/// A weight for each sample of a rank.
struct SampleWeights {
  std::vector<double> of_segment;
  Array<double> of_sample;  ///< Replaces `of_segment` unless empty.
};

/// The samples of one baseline in one pixel.
struct Cell {
  int32_t baseline;
  int32_t hits;
};

/// The expected size of a hit table on the busiest rank, from which each part tells its bytes.
struct TableLoad {
  int ranks = 1;
  int stokes = 1;
  bool uniform = true;          ///< All samples weigh the same.
  bool sample_weights = false;  ///< Weights differ within a segment.
  double samples = 0;
  double slots = 0;
  double pixels = 0;
  double cells = 0;

  double foreign_share() const { return (ranks - 1.0) / ranks; }
};

/// The table H[pixel, baseline], held by the owners of the pixels, and the routes between them and the
/// owners of the samples. It depends on the scan alone.
struct HitTable {
  Comm comm;
  Grid grid;
  int stokes = 1;

  // What the owner of the samples knows. The pixels that its samples touch are numbered as slots, in order.
  SampleWeights weights{};
  Array<int32_t> slot{};  ///< Of each sample; `slot_count` where flagged.
  int32_t slot_count = 0;
  bool has_flags = false;
  std::optional<BucketExchange> routes{};  ///< Slots to the owners of their pixels.

  // What the owner of the pixels knows.
  Slab pixels{};
  Array<int32_t> arriving_pixel{};  ///< For each slot that `routes` brings in, its place in `pixels`.
  Array<int32_t> first_cell{};      ///< Of each pixel, then the number of cells.
  Array<Cell> cells{};              ///< By pixel, then by baseline.
  /// Shape (cells, stokes): the sums of w, w q and w u. Empty if all samples weigh `uniform_weight`.
  Array<double> cell_weights{};
  std::optional<double> uniform_weight{};

  int32_t hits(int64_t local_pixel) const {
    int32_t sum = 0;
    for (int32_t c = first_cell[local_pixel]; c < first_cell[local_pixel + 1]; ++c) sum += cells[c].hits;
    return sum;
  }

  static double bytes(const TableLoad& load) {
    return sizeof(int32_t) * (load.samples + load.slots + load.pixels) + sizeof(Cell) * load.cells +
           sizeof(double) *
               ((load.sample_weights ? load.samples : 0) + (load.uniform ? 0 : load.stokes * load.cells));
  }
  /// What is added while it is built.
  static double building_bytes(const TableLoad& load);
};

/// Builds the table of `pixel`, which lies on `grid`. Of `samples` it reads only the cuts and the Stokes
/// weights. Pixels go to ranks in slabs of equal work. Collective.
HitTable build_hit_table(const Comm& comm, const Samples& samples, const Grid& grid, Array<int32_t> pixel,
                         SampleWeights weights);

}  // namespace ringscan
