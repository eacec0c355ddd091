#include "noise/spin_average.hpp"

#include <algorithm>

#include "core/dispatch.hpp"

namespace ringscan {
namespace {

RINGSCAN_DISPATCHED void add_scaled(const float* raw, std::int64_t stride, float factor,
                                    float* __restrict sums, std::int64_t count) {
  if (stride == 2) {  // A constant stride vectorises.
    for (std::int64_t i = 0; i < count; ++i) sums[i] += factor * raw[2 * i];
  } else {
    for (std::int64_t i = 0; i < count; ++i) sums[i] += factor * raw[stride * i];
  }
}

}  // namespace

void add_to_spin_average(const float* raw, std::int64_t stride, std::int64_t first, std::int64_t count,
                         int spins, const RingNoise& noise) {
  const std::int64_t per_spin = std::ssize(noise.mean);
  const auto factor = static_cast<float>(1 / std::sqrt(spins));
  for (std::int64_t done = 0; done < count;) {
    const std::int64_t spin = (first + done) / per_spin;
    const std::int64_t phase = (first + done) % per_spin;
    const std::int64_t length = std::min(per_spin - phase, count - done);
    add_scaled(raw + done * stride, stride, factor, &noise.mean[phase], length);
    if (!noise.half_difference.empty()) {
      add_scaled(raw + done * stride, stride, 2 * spin < spins ? factor : -factor,
                 &noise.half_difference[phase], length);
    }
    done += length;
  }
}

}  // namespace ringscan
