#include "sphere/grids/pixel_set.hpp"

#include <bit>

#include "base/dispatch.hpp"

namespace ringscan {
namespace {

// This is compiled for each instruction set, because only the newer ones count bits in one instruction.
RINGSCAN_DISPATCHED Array<int32_t> renumber(std::span<const std::span<int32_t>> lists, int64_t pixel_count) {
  constexpr int kAhead = 512;
  Array<std::uint64_t> seen((pixel_count + 63) / 64, 0);
  for (const std::span<int32_t> pixels : lists) {
    for (const int32_t& pixel : pixels) {
      __builtin_prefetch(&pixel + kAhead);
      if (pixel >= 0) seen[pixel >> 6] |= std::uint64_t{1} << (pixel & 63);
    }
  }

  Array<int32_t> seen_before(seen.size());
  int32_t count = 0;
  for (std::size_t word = 0; word < seen.size(); ++word) {
    seen_before[word] = count;
    count += std::popcount(seen[word]);
  }

  Array<int32_t> distinct(count);
  for (std::size_t word = 0; word < seen.size(); ++word) {
    int32_t position = seen_before[word];
    for (std::uint64_t bits = seen[word]; bits != 0; bits &= bits - 1) {
      distinct[position++] = static_cast<int32_t>(word * 64 + std::countr_zero(bits));
    }
  }

  for (const std::span<int32_t> pixels : lists) {
    for (int32_t& pixel : pixels) {
      __builtin_prefetch(&pixel + kAhead);
      if (pixel < 0) {
        pixel = count;
      } else {
        const std::uint64_t lower_bits = (std::uint64_t{1} << (pixel & 63)) - 1;
        pixel = seen_before[pixel >> 6] + std::popcount(seen[pixel >> 6] & lower_bits);
      }
    }
  }
  return distinct;
}

}  // namespace

Array<int32_t> renumber_pixels(std::span<int32_t> pixels, int64_t pixel_count) {
  return renumber_pixels({&pixels, 1}, pixel_count);
}

Array<int32_t> renumber_pixels(std::span<const std::span<int32_t>> lists, int64_t pixel_count) {
  return renumber(lists, pixel_count);
}

}  // namespace ringscan
