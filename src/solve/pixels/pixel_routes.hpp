#pragma once

#include <optional>
#include <span>

#include "base/mpi/exchange.hpp"
#include "sphere/grids/grid.hpp"

namespace ringscan {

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

/// What is left of the sums that one rank has for this one's pixels, which rise.
template <class T>
struct Delivery {
  const int32_t* pixel;
  const int32_t* end;
  T* sums;

  /// Whether its next pixels are all of `tile`, given that it has none before.
  bool fills(Slab tile) const { return end - pixel >= tile.size() && pixel[tile.size() - 1] == tile.end - 1; }
};

/// The ways between the owners of samples and those of pixels. A rank numbers the pixels that its samples
/// touch as slots, in order.
struct PixelRoutes {
  Comm comm;
  Grid grid;
  int stokes = 1;

  int32_t slot_count = 0;
  std::optional<BucketExchange> routes{};  ///< Slots to the owners of their pixels.
  Slab pixels{};                           ///< That this rank owns.
  Array<int32_t> arriving_pixel{};         ///< For each slot that `routes` brings in, its place in `pixels`.

  /// Gives out the pixels in slabs of equal work, of which slot i, the pixel `touched[i]`, brings `work[i]`.
  /// Collective.
  void connect(const Array<int32_t>& touched, std::span<const int32_t> work);

  /// Brings the other ranks' sums of `width` values a slot into `arrived`, and leaves this rank's own in
  /// place. Returns a delivery for each rank. Collective.
  template <class T>
  std::vector<Delivery<T>> deliver(T* sums, T* arrived, int width) const {
    routes->send(sums, arrived, width, BucketExchange::Own::skipped);
    std::vector<Delivery<T>> deliveries;
    const int32_t* first = arriving_pixel.data();
    for (const Slab& slots : routes->incoming())
      deliveries.push_back({first + slots.begin, first + slots.end, arrived + slots.begin * width});
    deliveries[comm.rank()].sums = sums + routes->outgoing()[comm.rank()].begin * width;
    return deliveries;
  }
  /// The way back, for values that have taken the place of the deliveries' sums. Flagged samples get zeros.
  /// Collective.
  template <class T>
  void send_back(const T* arrived, T* sums, int width) const {
    routes->reply(arrived, sums, width, BucketExchange::Own::skipped);
    std::fill_n(sums + int64_t{slot_count} * width, width, T{});
  }

  /// For each slot, and then as zeros for flagged samples, the `width` values that `fill(local pixel,
  /// values)` gives at its owner. Collective.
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
  const int32_t* slots;  ///< `slot_count` where flagged.
  int64_t known;         ///< How far `slots` may be read, which may be beyond the segment.
  const float* q;
  const float* u;
  double weight;
  const double* weights;  ///< Of each sample, in place of `weight`; or null.
  /// Where all samples lie in long runs through a slot, and weigh the same. Otherwise empty.
  std::span<const int32_t> run_slots{};
  std::span<const uint8_t> run_lengths{};
};

}  // namespace ringscan
