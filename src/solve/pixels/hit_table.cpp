#include "solve/pixels/hit_table.hpp"

#include <algorithm>
#include <numeric>

#include "base/timer.hpp"
#include "sphere/grids/pixel_set.hpp"

namespace ringscan {
namespace {

// These are the cells of one rank's samples, sorted by slot and then by baseline.
struct LocalCells {
  Array<int32_t> per_slot;
  Array<Cell> cells;
  Array<double> weights;
};

// This says how far the sort has come in one slot.
struct SlotCursor {
  // This is the last baseline that was seen in the slot.
  int32_t baseline = -1;
  // The first pass counts the slot's cells here, and the second keeps the place of its latest cell.
  int32_t cell = 0;
};

// Returns the weight that all samples of all ranks share in a map of I, if there is one.
std::optional<double> common_weight(const Comm& comm, const Samples& samples, const SampleWeights& weights) {
  if (comm.any(!weights.of_sample.empty()) || samples.polarised) return std::nullopt;
  return comm.common_value(weights.of_segment);
}

// Gathers the samples into cells by a counting sort, and sets `table.has_flags`. Whether a sample opens a new
// cell is unpredictable, so both passes avoid a branch on it.
LocalCells sort_into_cells(const Samples& samples, HitTable& table, int32_t first_baseline) {
  const int32_t* slot = table.slot.data();
  const int32_t flagged = table.slot_count;
  Array<SlotCursor> cursors(flagged + 1, SlotCursor{});
  for (int32_t b = 0; b < samples.baseline_count(); ++b) {
    for (int64_t s = samples.baseline_start[b], end = samples.baseline_start[b + 1]; s < end; ++s) {
      SlotCursor& cursor = cursors[slot[s]];
      cursor.cell += cursor.baseline != b ? 1 : 0;
      cursor.baseline = b;
    }
  }
  table.has_flags = cursors[flagged].cell > 0;

  LocalCells local;
  local.per_slot.resize(flagged);
  int32_t total = 0;
  for (int32_t i = 0; i < flagged; ++i) {
    local.per_slot[i] = cursors[i].cell;
    cursors[i] = {-1, total - 1};
    total += local.per_slot[i];
  }
  local.cells.resize(total);
  const int stokes = table.uniform_weight ? 0 : table.stokes;
  local.weights.assign(int64_t{total} * stokes, 0);

  for (std::size_t k = 0; k < samples.segments.size(); ++k) {
    const Slab baselines = samples.segments[k].baselines;
    for (auto b = static_cast<int32_t>(baselines.begin); b < baselines.end; ++b) {
      for (int64_t s = samples.baseline_start[b], end = samples.baseline_start[b + 1]; s < end; ++s) {
        if (slot[s] == flagged) continue;
        SlotCursor& cursor = cursors[slot[s]];
        const int32_t opens = cursor.baseline != b ? 1 : 0;
        const int32_t c = cursor.cell + opens;
        cursor = {b, c};
        local.cells[c] = {first_baseline + b, (local.cells[c].hits & (opens - 1)) + 1};
        if (stokes == 0) continue;
        const double weight =
            table.weights.of_sample.empty() ? table.weights.of_segment[k] : table.weights.of_sample[s];
        double* sums = &local.weights[int64_t{c} * stokes];
        sums[0] += weight;
        if (stokes == 1) continue;
        sums[1] += weight * samples.q[s];
        sums[2] += weight * samples.u[s];
      }
    }
  }
  return local;
}

// Sends `width` items for each cell to the pixels' owners, and interleaves them by pixel. Ranks hold rising
// baselines, so taking the sources in order keeps each pixel's cells sorted.
template <class T>
Array<T> deliver_cells(const HitTable& table, const BucketExchange& buckets,
                       const Array<int32_t>& arriving_cells, Array<T> items, int64_t width) {
  if (table.comm.size() == 1) return items;
  Array<T> arrived(buckets.incoming_size() * width);
  buckets.send(items.data(), arrived.data(), static_cast<int>(width), BucketExchange::Own::skipped);
  Array<T> merged(arrived.size());
  Array<int32_t> next_cell = table.first_cell;
  for (int source = 0; source < table.comm.size(); ++source) {
    const T* from = source == table.comm.rank() ? items.data() + buckets.outgoing()[source].begin * width
                                                : arrived.data() + buckets.incoming()[source].begin * width;
    const Slab slots = table.routes->incoming()[source];
    for (int64_t i = slots.begin; i < slots.end; ++i) {
      int32_t& next = next_cell[table.arriving_pixel[i]];
      T* to = merged.data() + next * width;
      for (int64_t k = 0, count = arriving_cells[i] * width; k < count; ++k) to[k] = *from++;
      next += arriving_cells[i];
    }
  }
  return merged;
}

}  // namespace

double HitTable::building_bytes(const TableLoad& load) {
  if (load.ranks == 1) return (sizeof(SlotCursor) + sizeof(int32_t)) * load.slots;
  return (load.uniform ? sizeof(Cell) : sizeof(double) * load.stokes) * load.cells *
         (1 + load.foreign_share());
}

HitTable build_hit_table(const Comm& comm, const Samples& samples, const Grid& grid, Array<int32_t> pixel,
                         SampleWeights weights) {
  const StageTimer timer("hit_table");
  HitTable table{{comm, grid, samples.stokes()}};
  table.uniform_weight = common_weight(comm, samples, weights);
  table.weights = std::move(weights);
  table.slot = std::move(pixel);
  Array<int32_t> touched = renumber_pixels(table.slot, grid.pixel_count());
  table.slot_count = static_cast<int32_t>(touched.size());
  const Slab baselines = comm.slabs_from_sizes(samples.baseline_count())[comm.rank()];
  LocalCells local = sort_into_cells(samples, table, static_cast<int32_t>(baselines.begin));

  table.connect(touched, local.per_slot);
  release(touched);
  std::vector<int64_t> cells_for;
  for (const Slab& slots : table.routes->outgoing())
    cells_for.push_back(std::accumulate(local.per_slot.begin() + slots.begin,
                                        local.per_slot.begin() + slots.end, int64_t{0}));
  const BucketExchange cell_buckets(comm, cells_for);
  if (comm.any(std::max(cell_buckets.incoming_size(), table.routes->incoming_size()) > INT32_MAX)) {
    throw CollectiveError(
        InputError("a rank would hold 2^31 entries of the hit table or more; use more ranks"));
  }

  const Array<int32_t> arriving_cells = table.routes->send(local.per_slot);
  release(local.per_slot);
  table.first_cell.assign(table.pixels.size() + 1, 0);
  for (std::size_t i = 0; i < arriving_cells.size(); ++i)
    table.first_cell[table.arriving_pixel[i] + 1] += arriving_cells[i];
  std::partial_sum(table.first_cell.begin(), table.first_cell.end(), table.first_cell.begin());

  table.cells = deliver_cells(table, cell_buckets, arriving_cells, std::move(local.cells), 1);
  if (!table.uniform_weight) {
    table.cell_weights =
        deliver_cells(table, cell_buckets, arriving_cells, std::move(local.weights), table.stokes);
  }
  return table;
}

}  // namespace ringscan
