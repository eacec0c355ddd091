#pragma once

#include <optional>
#include <span>

#include "base/mpi/exchange.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

/// How many numbers a pixel's symmetric matrix is stored in.
constexpr int matrix_size(int stokes) {
  return stokes * (stokes + 1) / 2;
}

/// The expected size of a hit table on the busiest rank, from which each part of the map-maker predicts its
/// memory.
struct TableLoad {
  int ranks = 1;
  int stokes = 1;
  /// Whether all samples weigh the same.
  bool uniform = true;
  /// Whether weights differ within a segment.
  bool sample_weights = false;
  double samples = 0;
  /// The number of pixels that the rank's samples touch.
  double slots = 0;
  /// The number of pixels that the rank owns.
  double pixels = 0;
  double cells = 0;

  /// Returns the share of a rank's slots whose pixels other ranks own.
  double foreign_share() const { return (ranks - 1.0) / ranks; }
};

/// A cursor over the sums that one rank has sent for this rank's pixels. The pixels from `pixel` to `end` are
/// still to be read, and come in rising order. `sums` points at the values of the first of them.
template <class T>
struct Delivery {
  const int32_t* pixel;
  const int32_t* end;
  T* sums;

  /// Whether the delivery has every pixel of `tile`. It must have no unread pixel before the tile.
  bool fills(Slab tile) const { return end - pixel >= tile.size() && pixel[tile.size() - 1] == tile.end - 1; }
};

/// The routes between the owners of the samples and the owners of the pixels. A rank numbers the pixels that
/// its samples touch in rising order, and those numbers are its slots.
struct PixelRoutes {
  Comm comm;
  Grid grid;
  int stokes = 1;

  int32_t slot_count = 0;
  /// This exchange carries each slot to the owner of its pixel.
  std::optional<BucketExchange> routes{};
  /// The pixels that this rank owns.
  Slab pixels{};
  /// Each slot that `routes` brings in has its pixel here, counted from `pixels.begin`.
  Array<int32_t> arriving_pixel{};

  /// Gives out the pixels to the ranks in slabs of equal work, and sets up the routes. Slot i is the pixel
  /// `touched[i]`, and brings it the work `work[i]`. All ranks call it together.
  void connect(const Array<int32_t>& touched, std::span<const int32_t> work);

  /// Brings the other ranks' sums into `arrived`, with `width` values for each slot, and leaves this rank's
  /// own in place. Returns a delivery for each rank. All ranks call it together.
  template <class T>
  std::vector<Delivery<T>> deliver(T* sums, T* arrived, int width) const {
    routes->send(sums, arrived, width, BucketExchange::Own::skipped);
    return deliveries(sums, arrived, width);
  }
  /// Returns where those deliveries lie, without sending anything.
  template <class T>
  std::vector<Delivery<T>> deliveries(T* sums, T* arrived, int width) const {
    std::vector<Delivery<T>> deliveries;
    const int32_t* first = arriving_pixel.data();
    for (const Slab& slots : routes->incoming())
      deliveries.push_back({first + slots.begin, first + slots.end, arrived + slots.begin * width});
    deliveries[comm.rank()].sums = sums + routes->outgoing()[comm.rank()].begin * width;
    return deliveries;
  }
  /// Returns to their slots the values that have overwritten the sums of the deliveries from `deliver`. The
  /// slot of flagged samples gets zeros. All ranks call it together.
  template <class T>
  void send_back(const T* arrived, T* sums, int width) const {
    routes->reply(arrived, sums, width, BucketExchange::Own::skipped);
    std::fill_n(sums + int64_t{slot_count} * width, width, T{});
  }

  /// Returns for each slot the `width` values that `fill(local pixel, values)` gives at its pixel's owner,
  /// followed by zeros for flagged samples. All ranks call it together.
  template <class T, class Fill>
  Array<T> ask(int width, Fill fill) const {
    Array<T> answers(arriving_pixel.size() * width), returned((slot_count + int64_t{1}) * width, T{});
    for (std::size_t i = 0; i < arriving_pixel.size(); ++i) fill(arriving_pixel[i], &answers[i * width]);
    routes->reply(answers.data(), returned.data(), width);
    return returned;
  }
};

/// How one segment's samples enter the sums of their slots.
struct SegmentView {
  /// The slot of each sample, which is `slot_count` for a flagged one.
  const int32_t* slots;
  /// The number of `slots` that may be read. It can reach beyond the segment, which helps to prefetch.
  int64_t known;
  /// Each sample has its Stokes weights in `q` and `u`, which are not read for a map of I.
  const float* q;
  const float* u;
  double weight;
  /// Unless this is null, each sample has its own weight here in place of `weight`.
  const double* weights;
  /// If all samples weigh the same and lie in long runs through a slot, these have the slot and the length of
  /// each run. Otherwise they are empty.
  std::span<const int32_t> run_slots{};
  std::span<const uint8_t> run_lengths{};
};

}  // namespace ringscan
