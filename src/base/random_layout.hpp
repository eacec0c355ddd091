#pragma once

#include <array>
#include <cstdint>

#include "base/random.hpp"

// This says how deviates map to Philox's counters, for the vector code and for its plain twin in the tests. A
// block is 16 consecutive counters. Word w of counter c gives the block's deviate 16 w + c, so that vectors
// of any width up to 16 store without shuffling. Words (0, 1) and (2, 3) are Box-Muller pairs.
namespace ringscan::random_layout {

inline constexpr std::uint64_t kCounters = 16;
inline constexpr std::uint64_t kDeviates = 4 * kCounters;

/// The counter has room for these bits of a detector's key. Its other bits join the seed in Philox's key.
inline constexpr std::uint64_t kDetectorInCounter = 0xFFFFFF;

inline std::array<std::uint32_t, 4> counter(const RandomStream& stream, std::uint64_t index) {
  return {static_cast<std::uint32_t>(index), stream.part, stream.realisation,
          static_cast<std::uint32_t>(stream.purpose) << 24 |
              static_cast<std::uint32_t>(stream.detector & kDetectorInCounter)};
}

inline std::array<std::uint32_t, 2> key(const RandomStream& stream) {
  const std::uint64_t bits = stream.seed ^ (stream.detector & ~kDetectorInCounter);
  return {static_cast<std::uint32_t>(bits), static_cast<std::uint32_t>(bits >> 32)};
}

}  // namespace ringscan::random_layout
