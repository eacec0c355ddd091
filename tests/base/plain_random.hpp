#pragma once

#include <Random123/philox.h>

#include <cmath>

#include "base/random_layout.hpp"
#include "base/units.hpp"

namespace ringscan {

inline r123::Philox4x32::ctr_type philox(const RandomStream& stream, std::uint64_t index) {
  const auto counter = random_layout::counter(stream, index);
  const auto key = random_layout::key(stream);
  return r123::Philox4x32()({{counter[0], counter[1], counter[2], counter[3]}}, {{key[0], key[1]}});
}

/// The plain twin of `fill_normal`.
inline void fill_normal_plain(const RandomStream& stream, std::uint64_t first, std::span<float> deviates) {
  using random_layout::kCounters;
  using random_layout::kDeviates;
  for (std::size_t i = 0; i < deviates.size(); ++i) {
    const std::uint64_t index = first + i;
    const auto words = philox(stream, index / kDeviates * kCounters + index % kCounters);
    const std::uint64_t word = index % kDeviates / kCounters;
    const std::uint32_t radius_bits = words[word & 2];
    const std::uint32_t angle_bits = words[word | 1];
    // 31 bits reach 6.6 sigma. The angle covers a half turn, and its lowest bit mirrors the cosine.
    const double uniform = static_cast<float>((radius_bits >> 1) | 1) * 0x1p-31;
    const double radius = std::sqrt(-2 * std::log(uniform));
    const double angle = kPi * static_cast<std::int32_t>(angle_bits) * 0x1p-32;
    const double mirror = (angle_bits & 1) != 0 ? -1 : 1;
    deviates[i] = static_cast<float>(radius * (word % 2 == 0 ? mirror * std::cos(angle) : std::sin(angle)));
  }
}

}  // namespace ringscan
