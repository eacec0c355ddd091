#include "model/noise/periodic_draw.hpp"

#include <algorithm>
#include <cmath>

#include "base/small_vector.hpp"

namespace ringscan {
namespace {

void scale_pairs(float* __restrict pairs, const float* __restrict factors, int64_t count) {
  int64_t k = 0;
  for (; k + 4 <= count; k += 4) {
    const FourFloats four = load_four(factors + k);
    store_four(load_four(pairs + 2 * k) * FourFloats{four[0], four[0], four[1], four[1]}, pairs + 2 * k);
    store_four(load_four(pairs + 2 * k + 4) * FourFloats{four[2], four[2], four[3], four[3]},
               pairs + 2 * k + 4);
  }
  for (; k < count; ++k) {
    pairs[2 * k] *= factors[k];
    pairs[2 * k + 1] *= factors[k];
  }
}

}  // namespace

void draw_harmonics(const RandomStream& stream, int64_t first, std::span<const float> amplitudes,
                    float* pairs) {
  constexpr int64_t kPiece = 1024;  // A piece stays in the first-level cache.
  for (int64_t done = 0; done < std::ssize(amplitudes); done += kPiece) {
    const int64_t count = std::min(kPiece, std::ssize(amplitudes) - done);
    fill_normal(stream, 2 * (first + done), std::span(pairs + 2 * done, 2 * count));
    scale_pairs(pairs + 2 * done, &amplitudes[done], count);
  }
}

PeriodicDraw::PeriodicDraw(int64_t length, const std::function<double(int64_t)>& power)
    : amplitudes_(length), harmonics_(2 * length), fft_(length) {
  for (int64_t k = 0; k <= length / 2; ++k) {
    amplitudes_[k] = amplitudes_[(length - k) % length] = static_cast<float>(std::sqrt(power(k) / length));
  }
}

const float* PeriodicDraw::draw(const RandomStream& stream) {
  const auto is_latest = [&] { return !latest_.series.empty() && latest_.stream == stream; };
  if (!is_latest()) std::swap(latest_, earlier_);
  if (!is_latest()) {
    latest_.stream = stream;
    latest_.series.resize(harmonics_.size());
    draw_harmonics(stream, 0, amplitudes_, harmonics_.data());
    fft_.transform(harmonics_.data(), latest_.series.data());
  }
  return latest_.series.data();
}

}  // namespace ringscan
