#pragma once

#include <array>
#include <cstdint>

#include "core/random.hpp"

// How deviates map to Philox counters; shared by the vector code and its plain twin.
// A block is 16 consecutive counters. Word w of counter c gives the block's deviate 16 w + c, so that
// vectors of any width up to 16 store without shuffling. Words (0, 1) and (2, 3) are Box-Muller pairs.
namespace ringscan::random_layout {

inline constexpr std::uint64_t kCounters = 16;
inline constexpr std::uint64_t kDeviates = 4 * kCounters;

inline std::array<std::uint32_t, 4> counter(const RandomStream& stream, std::uint64_t index) {
  return {static_cast<std::uint32_t>(index), stream.part, stream.realisation,
          static_cast<std::uint32_t>(stream.purpose) << 24 | stream.detector};
}

inline std::array<std::uint32_t, 2> key(const RandomStream& stream) {
  return {static_cast<std::uint32_t>(stream.seed), static_cast<std::uint32_t>(stream.seed >> 32)};
}

}  // namespace ringscan::random_layout
