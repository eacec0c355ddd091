#pragma once

#include <functional>
#include <span>

#include "model/timeline/sample_source.hpp"
#include "solve/pixels/pixel_routes.hpp"

namespace ringscan {

/// Sums weighted values into the pixels of a hit table. It keeps its buffers from one use to the next.
class Binner {
 public:
  explicit Binner(const PixelRoutes& table) : table_(&table) {}

  const PixelRoutes& table() const { return *table_; }

  /// Starts on one stream or two.
  void start(int streams);

  template <class T>
  void add(const SegmentView& view, const SegmentValues<T>& values);
  /// Shape (slots + 1, stokes, streams), for a caller that adds to them itself.
  double* sums() { return sums_.data(); }

  /// Hands the sums to the pixels' owners, in shape (pixels, stokes). Only two streams need `second`.
  /// Collective.
  void deliver(Array<double>& first, Array<double>* second = nullptr);

  /// `deliver` and `fetch` for one stream, without a map in between: `change(tile, totals)` turns the totals
  /// in some of this rank's pixels into the values to fetch. Collective.
  const double* exchange(const std::function<void(Slab, double*)>& change);

  /// `PixelRoutes::ask` for one value of each Stokes parameter, in this object's buffers. The result lasts
  /// until the next `start`. Collective.
  template <class Fill>
  const double* fetch(Fill fill) {
    const BucketExchange& routes = *table_->routes;
    const int width = table_->stokes;
    zeroed_ = false;
    sums_.resize((table_->slot_count + int64_t{1}) * width);
    arrived_.resize(routes.incoming_size() * width);
    for (int rank = 0; rank < table_->comm.size(); ++rank) {
      const Slab asked = routes.incoming()[rank];
      double* to = rank == table_->comm.rank() ? sums_.data() + routes.outgoing()[rank].begin * width
                                               : arrived_.data() + asked.begin * width;
      for (int64_t i = asked.begin; i < asked.end; ++i, to += width) fill(table_->arriving_pixel[i], to);
    }
    table_->send_back(arrived_.data(), sums_.data(), width);
    return sums_.data();
  }

  static double bytes(const TableLoad& load, int streams) {
    return sizeof(double) * load.stokes * streams * load.slots * (1 + load.foreign_share());
  }

 private:
  const PixelRoutes* table_;
  int streams_ = 1;
  Array<double> sums_;
  Array<double> arrived_;
  bool zeroed_ = false;  ///< Whether `sums_` is; `deliver` leaves it so.
};

/// Adds to each baseline of a segment the sum of its weighted values, each times the `gain` of its slot if
/// there are gains.
template <class T>
void add_baseline_sums(const Timeline& timeline, std::size_t segment, const SegmentView& view,
                       std::span<const double> gain, std::span<const T> values, double* sums);

}  // namespace ringscan
