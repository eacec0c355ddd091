#pragma once

#include <functional>

#include "base/fft/fft.hpp"
#include "solve/covariance/wide_batch.hpp"

namespace ringscan {

/// Multiplies the harmonics of the series in each of `kMostLanes` lanes by real gains.
class BatchFilter {
 public:
  /// How a series goes on beyond its end, up to the filter's period.
  enum class Tail { zeros, mirror };

  BatchFilter(int64_t period, Tail tail);

  /// The period of the harmonics, in rows.
  int64_t period() const { return std::ssize(harmonics_); }
  /// Sets y to the filtered x, which may be the same batch. The gains are for 0 to `period` / 2 cycles.
  void apply(std::span<const float> gains, Batch<const float> x, Batch<float> y);

  /// Sets its second argument to a symmetric matrix times its first.
  using Product = std::function<void(Batch<const float>, Batch<float>)>;
  /// Replaces right-hand sides by their solutions. The system's matrix is the inverse of the filter with
  /// these gains, plus a `departure` from that. Harmonics without a gain are held at zero. It stops when the
  /// error has shrunk by `tolerance`, and throws `Failure` if it does not.
  void solve_nearby(std::span<const float> gains, const Product& departure, double tolerance,
                    Batch<float> vectors);

 private:
  Tail tail_;
  /// The distance between two series. It keeps them aligned, and out of each other's way in the cache.
  int64_t stride_;
  Array<std::complex<float>> series_, harmonics_;
  FloatFftPlan forward_, backward_;
};

}  // namespace ringscan
