#pragma once

#include <algorithm>
#include <array>
#include <ranges>
#include <span>

#include "base/array.hpp"
#include "base/slab.hpp"

namespace ringscan {

/// No batch is wider than this, which is the number of floats in the widest vector register.
inline constexpr int kMostLanes = 16;

/// The number of floats in one of this processor's vector registers. Batches of floats have this width.
int lane_count();
/// The number of doubles in such a register.
inline int exact_lane_count() {
  return std::max(1, lane_count() / 2);
}

/// One number for each lane of a batch.
using PerLane = std::array<double, kMostLanes>;

/// A view of several vectors side by side, one in each lane, in the shape (rows, width).
///
/// A pass over a hit table spends its time finding its operands, so it serves all lanes for little more than
/// the price of one. A single vector is a batch of width 1.
template <class Real>
struct Batch {
  Real* values;
  int64_t rows;
  int width;
  /// Lanes from this one on hold zeros, so an operator that takes one lane at a time may skip them.
  int used = width;

  Batch(Real* first, int64_t row_count, int lanes) : values(first), rows(row_count), width(lanes) {}
  /// Views a vector, an array or a span as so many lanes.
  template <std::ranges::contiguous_range Range>
    requires std::is_constructible_v<std::span<Real>, Range&>
  // NOLINTNEXTLINE(bugprone-forwarding-reference-overload): a batch is no range, so copies cannot come here.
  Batch(Range&& range, int lanes = 1) : Batch(std::data(range), std::ssize(range) / lanes, lanes) {}
  operator Batch<const Real>() const
    requires(!std::is_const_v<Real>)
  {
    Batch<const Real> same(values, rows, width);
    same.used = used;
    return same;
  }

  Real& operator()(int64_t row, int lane) const { return values[row * width + lane]; }
  std::span<Real> flat() const { return {values, static_cast<std::size_t>(rows * width)}; }
  Batch part(Slab some_rows) const {
    Batch some(values + some_rows.begin * width, some_rows.size(), width);
    some.used = used;
    return some;
  }
};

/// Working space that serves batches of either precision in turn.
class Room {
 public:
  /// The values are those of the last batch if it had this type and size, and are otherwise unset.
  template <class Real>
  Batch<Real> batch(int64_t rows, int width) {
    if (const std::size_t wanted = sizeof(Real) * rows * width; wanted > bytes_.size()) {
      release(bytes_);
      bytes_.resize(wanted);
    }
    return {reinterpret_cast<Real*>(bytes_.data()), rows, width};
  }

 private:
  Array<std::byte> bytes_;
};

/// Calls `work.template operator()<Width>()`. The width is a constant if it is a common one, so that loops
/// over the lanes become vector instructions, and 0 otherwise.
template <class Work>
void with_width(int width, Work&& work) {
  switch (width) {
    case 1:
      return work.template operator()<1>();
    case 8:
      return work.template operator()<8>();
    case 16:
      return work.template operator()<16>();
    default:
      return work.template operator()<0>();
  }
}

/// Calls `work(row, lane)` for all of a batch, in an order that suits a copy to or from separate vectors: a
/// tile of rows stays in the cache while each lane passes over it.
template <class Work>
void for_each_tiled(int64_t rows, int width, Work work) {
  constexpr int64_t kTile = 256;
  for (int64_t first = 0; first < rows; first += kTile) {
    for (int lane = 0; lane < width; ++lane) {
      for (int64_t row = first, end = std::min(first + kTile, rows); row < end; ++row) work(row, lane);
    }
  }
}

/// Copies the vector that `vector_of` points to for each member of `group` into a lane, and zeroes the other
/// lanes.
template <class Group, class VectorOf>
void interleave(const Group& group, VectorOf vector_of, Batch<double>& batch) {
  std::array<const double*, kMostLanes> vectors{};
  std::ranges::transform(group, vectors.begin(), vector_of);
  const int used = batch.used = static_cast<int>(group.size());
  for_each_tiled(batch.rows, batch.width, [&, batch](int64_t row, int lane) {
    batch(row, lane) = lane < used ? vectors[lane][row] : 0;
  });
}

/// Returns the product of the two vectors in each lane, over this rank's rows.
PerLane lane_products(Batch<const float> a, Batch<const float> b);
PerLane lane_products(Batch<const double> a, Batch<const double> b);

}  // namespace ringscan
