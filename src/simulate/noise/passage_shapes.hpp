#pragma once

#include <bit>

#include "model/timeline/sample_source.hpp"
#include "model/timeline/summed_noise.hpp"

namespace ringscan {

/// What q and u do within each passage of a segment, beyond having their means. White noise of unit variance
/// gives its sums with the remainders of q and u the covariance L L', where L = [[a, 0], [b, c]]. The first
/// of L's axes lies across the passage's mean of (q, u) and the second along it, so that b is small.
///
/// A stream that rises by 1 over a passage of n samples adds n r to its sum across.
///
/// The codes are those of all a, and then of all b, c and r. A negative a says that the mean is too short to
/// have a direction, so that the axes are those of u and q.
struct PassageSpreads {
  static constexpr int kCodes = 4;
  Array<std::uint16_t> codes;

  /// A code is a float with a sign, 5 bits of exponent and 10 of mantissa, from 2^-27 to 2^5.
  static constexpr std::uint32_t kLeastFloat = (127 - 27) << 23;
  static float value_of(std::uint16_t code) {
    return std::bit_cast<float>((((code & 0x7FFFU) << 13) + kLeastFloat) | ((code & 0x8000U) << 16));
  }
  static std::uint16_t code_of(float value) {
    const auto bits = std::bit_cast<std::uint32_t>(value);
    const std::uint32_t size = std::max(bits & 0x7FFFFFFFU, kLeastFloat);
    return static_cast<std::uint16_t>((size - kLeastFloat + 0x1000U) >> 13 | (bits >> 16 & 0x8000U));
  }
};

/// Tells whether a segment's noise can be drawn as sums, which takes one white level and no flags.
bool has_plain_passages(const Placement& placement);

/// The passages of a segment that has plain ones, as found from its samples.
class PassageShapes {
 public:
  void find(const Timeline& timeline, std::size_t segment, const Placement& placement);

  PassageList list() const { return {hits_, steps_, kStep}; }
  const PassageSpreads& spreads() const { return spreads_; }

  /// Changes two streams as little as possible, so that they have `sums`, in the shape that `SummedNoise`
  /// gives. White noise stays white if the sums were drawn for it. `placement` is the one that `find` had.
  void impose(std::span<const float> sums, const Placement& placement, std::span<float> first,
              std::span<float> second) const;

 private:
  static constexpr float kStep = 0x1p-22F;

  Array<std::int32_t> run_ends_;
  Array<std::uint8_t> hits_;
  Array<std::int32_t> steps_;
  Array<double> moments_;  ///< Each passage has its sums of q, u, q q, q u, u q and u u.
  Array<float> ramp_;      ///< This is 0, 1, 2 and so on.
  Array<double> ramp_sums_;
  PassageSpreads spreads_;
  mutable Array<double> present_sums_;
};

}  // namespace ringscan
