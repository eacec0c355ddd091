#pragma once

#include <span>

#include "mapping/pixels/hit_table.hpp"

namespace ringscan {

/// Sums weighted values into the pixels of a hit table. It keeps its buffers from one use to the next.
class Binner {
 public:
  Binner(const HitTable& table, const Samples& samples) : table_(table), samples_(samples) {}

  /// Starts on one stream or two.
  void start(int streams);

  template <class T>
  void add(std::size_t segment, const SegmentValues<T>& values);

  /// Hands the sums to the pixels' owners, in shape (pixels, stokes). Only two streams need `second`.
  /// Collective.
  void deliver(Array<double>& first, Array<double>* second = nullptr);

  static double bytes(const TableLoad& load, int streams) {
    return sizeof(double) * load.stokes * streams * load.slots * (1 + load.foreign_share());
  }

 private:
  const HitTable& table_;
  const Samples& samples_;
  int streams_ = 1;
  Array<double> sums_;  ///< Shape (slots + 1, stokes, streams).
  Array<double> arrived_;
  bool zeroed_ = false;  ///< Whether `sums_` is; `deliver` leaves it so.
};

}  // namespace ringscan
