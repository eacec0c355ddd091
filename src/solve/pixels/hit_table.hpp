#pragma once

#include <optional>
#include <span>

#include "solve/pixels/pixel_routes.hpp"
#include "solve/pixels/samples.hpp"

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

/// The table H[pixel, baseline], held by the owners of the pixels. It depends on the scan alone.
struct HitTable : PixelRoutes {
  // What the owner of the samples knows.
  SampleWeights weights{};
  Array<int32_t> slot{};  ///< Of each sample; `slot_count` where flagged.
  bool has_flags = false;

  // What the owner of the pixels knows.
  Array<int32_t> first_cell{};  ///< Of each pixel, then the number of cells.
  Array<Cell> cells{};          ///< By pixel, then by baseline.
  /// Shape (cells, stokes): the sums of w, w q and w u. Empty if all samples weigh `uniform_weight`.
  Array<double> cell_weights{};
  std::optional<double> uniform_weight{};

  SegmentView view(const Samples& samples, std::size_t segment) const {
    const int64_t first = samples.samples_of(segment).begin;
    const bool varies = !weights.of_sample.empty();
    return {&slot[first],
            std::ssize(slot) - first,
            samples.polarised ? &samples.q[first] : nullptr,
            samples.polarised ? &samples.u[first] : nullptr,
            varies ? 0 : weights.of_segment[segment],
            varies ? &weights.of_sample[first] : nullptr};
  }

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
