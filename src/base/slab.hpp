#pragma once

#include <algorithm>
#include <cstdint>

namespace ringscan {

/// The half-open range [begin, end) of global indices.
struct Slab {
  std::int64_t begin = 0;
  std::int64_t end = 0;

  std::int64_t size() const { return end - begin; }
  bool empty() const { return end == begin; }
  bool contains(std::int64_t index) const { return index >= begin && index < end; }
  bool operator==(const Slab&) const = default;
};

/// Cuts `total` items into `parts` contiguous slabs, whose sizes differ by one at most, and returns slab
/// number `part`.
inline Slab even_slab(std::int64_t total, std::int64_t part, std::int64_t parts) {
  const auto start = [&](std::int64_t index) {
    return index * (total / parts) + std::min(index, total % parts);
  };
  return {start(part), start(part + 1)};
}

inline Slab overlap(Slab a, Slab b) {
  const std::int64_t begin = std::max(a.begin, b.begin);
  return {begin, std::max(begin, std::min(a.end, b.end))};
}

}  // namespace ringscan
