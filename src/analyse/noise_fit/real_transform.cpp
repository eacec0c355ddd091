#include "analyse/noise_fit/real_transform.hpp"

#include <array>
#include <cmath>

#include "base/dispatch.hpp"
#include "base/units.hpp"

namespace ringscan {
namespace {

template <class Term>
[[gnu::always_inline]] inline double sum_in_lanes(int64_t count, Term term) {
  constexpr int kLanes = 16;
  double sum = 0;
  int64_t i = 0;
  if (count >= kLanes) {
    std::array<double, kLanes> lanes{};
    for (; i + kLanes <= count; i += kLanes) {
      for (int lane = 0; lane < kLanes; ++lane) lanes[lane] += term(i + lane);
    }
    for (const double lane : lanes) sum += lane;
  }
  for (; i < count; ++i) sum += term(i);
  return sum;
}

// Puts the even samples in order, and then the odd ones in reverse.
template <class T>
[[gnu::always_inline]] inline void fold_any(const T* values, double mean, double factor, int64_t length,
                                            float* __restrict front, float* __restrict back) {
  const auto scaled = [=](int64_t i) {
    return static_cast<float>((values[i] - static_cast<T>(mean)) * static_cast<T>(factor));
  };
  for (int64_t i = 0; i < length / 2; ++i) {
    front[i] = scaled(2 * i);
    back[-i] = scaled(2 * i + 1);
  }
  if (length % 2 == 1) front[length / 2] = scaled(length - 1);
}

RINGSCAN_DISPATCHED void fold(const float* values, double mean, double factor, std::span<float> folded) {
  fold_any(values, mean, factor, std::ssize(folded), &folded.front(), &folded.back());
}
RINGSCAN_DISPATCHED void fold(const double* values, double mean, double factor, std::span<float> folded) {
  fold_any(values, mean, factor, std::ssize(folded), &folded.front(), &folded.back());
}

// Once it is turned, harmonic k has cosine k as its real part, and cosine length - k as minus the other.
RINGSCAN_DISPATCHED void unfold(const float* harmonics, const float* cosine, const float* sine,
                                int64_t length, float* __restrict front, float* __restrict end) {
  for (int64_t k = 1; k < (length + 1) / 2; ++k) {
    front[k] = harmonics[2 * k] * cosine[k] + harmonics[2 * k + 1] * sine[k];
    end[-k] = harmonics[2 * k] * sine[k] - harmonics[2 * k + 1] * cosine[k];
  }
  front[0] = harmonics[0];
  if (length % 2 == 0) front[length / 2] = harmonics[length] * cosine[length / 2];
}

bool has_only_small_factors(int64_t length) {
  for (const int factor : {7, 11, 13}) {
    while (length % factor == 0) length /= factor;
  }
  return is_fast_fft_length(static_cast<int>(length));
}

}  // namespace

int64_t quick_length(int64_t samples) {
  constexpr int64_t kShortest = 300;
  if (samples < kShortest) return samples;
  int64_t length = samples / 2 * 2;
  // The factors 2, 3 and 5 are twice as fast as 7, 11 and 13, which is worth one sample in a hundred.
  for (int64_t shorter = length; 100 * shorter >= 99 * samples; shorter -= 2) {
    if (is_fast_fft_length(static_cast<int>(shorter))) return shorter;
  }
  while (!has_only_small_factors(length)) length -= 2;
  return length;
}

RealTransform::RealTransform(int64_t length)
    : series_(length),
      harmonics_(length + 2),
      plan_(fftwf_plan_dft_r2c_1d(static_cast<int>(length), series_.data(), as_fftw(harmonics_.data()),
                                  FFTW_ESTIMATE | FFTW_DESTROY_INPUT)) {}

const float* RealTransform::transform() {
  fftwf_execute(plan_.get());
  return harmonics_.data();
}

CosineTransform::CosineTransform(int64_t length) : fourier_(length) {
  for (int64_t k = 0; k <= length / 2; ++k) {
    const double angle = kPi / 2 * static_cast<double>(k) / static_cast<double>(length);
    cosine_.push_back(static_cast<float>(std::cos(angle)));
    sine_.push_back(static_cast<float>(std::sin(angle)));
  }
}

template <class T>
void CosineTransform::transform(std::span<const T> values, double mean, double factor,
                                Array<float>& cosines) {
  const int64_t length = std::ssize(fourier_.series());
  fold(values.data(), mean, factor, fourier_.series());
  cosines.resize(length);
  unfold(fourier_.transform(), cosine_.data(), sine_.data(), length, cosines.data(), cosines.data() + length);
}

template void CosineTransform::transform(std::span<const float>, double, double, Array<float>&);
template void CosineTransform::transform(std::span<const double>, double, double, Array<float>&);

RINGSCAN_DISPATCHED double sum_of(std::span<const double> values) {
  return sum_in_lanes(std::ssize(values), [=](int64_t i) { return values[i]; });
}

RINGSCAN_DISPATCHED double sum_of(std::span<const float> values) {
  return sum_in_lanes(std::ssize(values), [=](int64_t i) { return double{values[i]}; });
}

RINGSCAN_DISPATCHED double sum_of_products(const float* first, const float* second, int64_t count) {
  return sum_in_lanes(count, [=](int64_t i) { return double{first[i]} * second[i]; });
}

RINGSCAN_DISPATCHED double sum_of_products(const float* first, const double* second, int64_t count) {
  return sum_in_lanes(count, [=](int64_t i) { return first[i] * second[i]; });
}

}  // namespace ringscan
