#pragma once

#include <optional>
#include <span>

#include "solve/pixels/pixel_routes.hpp"
#include "solve/pixels/samples.hpp"

namespace ringscan {

/// The weights of a rank's samples, given for each segment or for each sample.
struct SampleWeights {
  std::vector<double> of_segment;
  /// Unless this is empty, it takes the place of `of_segment`.
  Array<double> of_sample;
};

/// The samples of one baseline in one pixel.
struct Cell {
  int32_t baseline;
  int32_t hits;
};

/// The table H[pixel, baseline], held by the owners of the pixels. It depends on the scan alone.
struct HitTable : PixelRoutes {
  // The first members describe this rank's samples.

  SampleWeights weights{};
  /// The slot of each sample, which is `slot_count` for a flagged one.
  Array<int32_t> slot{};
  /// Whether any sample of this rank is flagged.
  bool has_flags = false;

  // The remaining members describe this rank's pixels.

  /// The first cell of each pixel, followed by the number of cells.
  Array<int32_t> first_cell{};
  /// The cells are sorted by pixel, and within a pixel by baseline.
  Array<Cell> cells{};
  /// The sums of w, w q and w u over each cell, in the shape (cells, stokes). It is empty if there is a
  /// `uniform_weight`.
  Array<double> cell_weights{};
  /// In a map of I whose samples weigh the same on all ranks, this is their weight.
  std::optional<double> uniform_weight{};

  /// Says how a segment enters this table. `samples` must be those that the table was built from.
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

  /// Returns the number of samples in one of this rank's pixels.
  int32_t hits(int64_t local_pixel) const {
    int32_t sum = 0;
    for (int32_t c = first_cell[local_pixel]; c < first_cell[local_pixel + 1]; ++c) sum += cells[c].hits;
    return sum;
  }

  /// Returns the memory that a finished table keeps.
  static double bytes(const TableLoad& load) {
    return sizeof(int32_t) * (load.samples + load.slots + load.pixels) + sizeof(Cell) * load.cells +
           sizeof(double) *
               ((load.sample_weights ? load.samples : 0) + (load.uniform ? 0 : load.stokes * load.cells));
  }
  /// Returns the memory that a table takes beyond `bytes` while it is built.
  static double building_bytes(const TableLoad& load);
};

/// Builds the table of samples that fall in `pixel`, on `grid`. Of `samples` it reads only the timeline and
/// the Stokes weights. The pixels go to the ranks in slabs of equal work. All ranks call it together.
HitTable build_hit_table(const Comm& comm, const Samples& samples, const Grid& grid, Array<int32_t> pixel,
                         SampleWeights weights);

}  // namespace ringscan
