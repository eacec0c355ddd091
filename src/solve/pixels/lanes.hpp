#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>

#include "base/small_vector.hpp"

namespace ringscan {

/// Holds one double for each of `Count` realisations. A pass over the hit table spends its time finding its
/// operands, so it serves eight realisations for the price of about two.
template <int Count>
struct Lanes {
  static constexpr int kCount = Count;
  using Part = std::conditional_t<Count == 1, double, TwoDoubles>;

  std::array<Part, (Count + 1) / 2> parts;

  /// Gathers the element `index` of each array into that array's lane.
  static Lanes read(const std::array<const double*, Count>& arrays, std::int64_t index) {
    if constexpr (Count == 1) {
      return {arrays[0][index]};
    } else {
      Lanes lanes;
      for (int k = 0; k < Count; k += 2) lanes.parts[k / 2] = Part{arrays[k][index], arrays[k + 1][index]};
      return lanes;
    }
  }

  double operator[](int lane) const {
    if constexpr (Count == 1) {
      return parts[0];
    } else {
      return parts[lane / 2][lane % 2];
    }
  }

  void set(int lane, double value) {
    if constexpr (Count == 1) {
      parts[0] = value;
    } else {
      parts[lane / 2][lane % 2] = value;
    }
  }

  Lanes& operator+=(const Lanes& other) {
    for (std::size_t k = 0; k < parts.size(); ++k) parts[k] += other.parts[k];
    return *this;
  }
  Lanes& operator-=(const Lanes& other) {
    for (std::size_t k = 0; k < parts.size(); ++k) parts[k] -= other.parts[k];
    return *this;
  }
  friend Lanes operator+(Lanes a, const Lanes& b) { return a += b; }
  friend Lanes operator*(double factor, Lanes lanes) {
    for (Part& part : lanes.parts) part *= factor;
    return lanes;
  }
};

/// The lanes of doubles that share one pass.
using WideLanes = Lanes<8>;

/// Cuts a batch into groups that share a pass, and calls `work<Lanes<N>>(group)` for each.
template <class Item, class Work>
void in_lanes(std::span<Item> batch, Work&& work) {
  for (std::size_t first = 0; first < batch.size(); first += WideLanes::kCount) {
    const auto group = batch.subspan(first, std::min<std::size_t>(WideLanes::kCount, batch.size() - first));
    group.size() == 1 ? work.template operator()<Lanes<1>>(group)
                      : work.template operator()<WideLanes>(group);
  }
}

/// Returns `pick(item)` for the item in each lane of a `Value`. Spare lanes repeat the group's last item.
template <class Value, class Item, class Pick>
auto of_each_lane(std::span<Item> group, Pick pick) {
  std::array<decltype(pick(group[0])), Value::kCount> picked;
  for (std::size_t k = 0; k < picked.size(); ++k) picked[k] = pick(group[std::min(k, group.size() - 1)]);
  return picked;
}

}  // namespace ringscan
