#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace ringscan {

/// Says what a stream of deviates is for. The numbers enter Philox's counter, so changing one would change
/// every seed's realisation. A `_difference` draws the half-difference that goes with the draw of the same
/// name.
enum class Draw : std::uint32_t {
  white = 0,
  harmonics = 1,
  slow = 2,
  raw_series = 3,
  white_difference = 4,
  harmonics_difference = 5,
  slow_difference = 6,
  sky = 7,
  lost_rings = 8,
  flagged_samples = 9,
  filtered_band = 10,
  slowest_band = 11,
  gain_error = 12,
  gain_drift = 13,
  pointing_error = 14,
  jitter = 15,
  jitter_difference = 16,
  spin_pickup = 17,
  plate_pickup = 18,
  passage_sums = 19,

};

/// Identifies one endless stream of Philox4x32-10 deviates. Nothing in it depends on the rank.
struct RandomStream {
  std::uint64_t seed = 0;
  Draw purpose = Draw::white;
  std::uint32_t realisation = 0;
  std::uint64_t detector = 0;
  std::uint32_t part = 0;  ///< This numbers a ring, a series or a multipole, as the purpose requires.

  RandomStream with(Draw new_purpose, std::int64_t new_part) const {
    return {seed, new_purpose, realisation, detector, static_cast<std::uint32_t>(new_part)};
  }
  bool operator==(const RandomStream&) const = default;
};

/// A job without a detector table has one detector, and this is its name.
inline constexpr std::string_view kPlainDetectorName = "detector";

/// Returns the `RandomStream::detector` of a detector's name, whatever its letter case. It is 0 for
/// `kPlainDetectorName`. Realisations depend on it, so it is a fixed hash (FNV-1a), which `std::hash` is not.
constexpr std::uint64_t random_key_of(std::string_view name) {
  const auto hash = [](std::string_view text) {
    std::uint64_t bits = 0xCBF29CE484222325;
    for (const unsigned char byte : text)
      bits = (bits ^ (byte >= 'A' && byte <= 'Z' ? byte + 32U : byte)) * 0x100000001B3;
    return bits;
  };
  return hash(name) ^ hash(kPlainDetectorName);
}

/// Fills `deviates` with the stream's standard normal deviates number `first`, `first + 1` and so on. `first`
/// plus the count must stay below 2^34. Different instruction sets agree to single-precision rounding.
void fill_normal(const RandomStream& stream, std::uint64_t first, std::span<float> deviates);

/// Fills `deviates` as `fill_normal` does, but for any `first`. It ignores `stream.part`, and moves on to the
/// next part after every 2^30 deviates.
inline void fill_normal_across_parts(const RandomStream& stream, std::int64_t first,
                                     std::span<float> deviates) {
  constexpr std::int64_t kPart = std::int64_t{1} << 30;
  const auto head = deviates.first(std::min(std::ssize(deviates), kPart - first % kPart));
  fill_normal(stream.with(stream.purpose, first / kPart), first % kPart, head);
  if (head.size() < deviates.size())
    fill_normal(stream.with(stream.purpose, first / kPart + 1), 0, deviates.subspan(head.size()));
}

/// Returns the stream's deviate number `index`, which is uniform in (0, 1).
double uniform_deviate(const RandomStream& stream, std::uint64_t index);

/// Returns, in no particular order, each i from 0 to `count` - 1 whose `uniform_deviate(stream, first + i)`
/// is below `limit`.
std::vector<std::int64_t> uniform_deviates_below(const RandomStream& stream, std::int64_t first,
                                                 std::int64_t count, double limit);

}  // namespace ringscan
