#pragma once

#include <complex>
#include <functional>
#include <map>
#include <tuple>

#include "solve/covariance/wide_batch.hpp"

namespace ringscan {

/// A symmetric matrix on a series, as `BatchFilter` applies it.
struct FilterGains {
  /// These give the part that depends on the lag between two points.
  std::vector<float> direct;
  /// These give the part that depends on the lag from the mirror image of a point. There may be none.
  std::vector<std::complex<float>> mirrored;

  std::size_t bytes() const { return sizeof(float) * (direct.size() + 2 * mirrored.size()); }
  auto parts() { return std::tie(direct, mirrored); }
};

/// The matrix that has these elements at each lag of a series.
FilterGains gains_of_lags(std::span<const double> by_lag);
/// The matrix that multiplies the harmonics of 0 to `period` / 2 cycles by `factors`. The period is the
/// series' `length`, or twice that if the series goes on with its mirror image.
FilterGains gains_of_harmonics(std::span<const double> factors, int64_t period, int64_t length);

/// Filters the series in each of `kMostLanes` lanes. The cost does not depend on the factors of their length.
class BatchFilter {
 public:
  /// Sets y to the filtered x, which may be the same batch.
  void apply(const FilterGains& gains, Batch<const float> x, Batch<float> y);

  /// Sets its second argument to a symmetric matrix times its first.
  using Product = std::function<void(Batch<const float>, Batch<float>)>;
  /// Replaces right-hand sides by their solutions. The system's matrix is the inverse of the filter with
  /// these gains, plus a `departure` from that. Harmonics without a gain are held at zero. It stops when the
  /// error has shrunk by `tolerance`, and throws `Failure` if it does not.
  void solve_nearby(const FilterGains& gains, const Product& departure, double tolerance,
                    Batch<float> vectors);

  /// The phase factors of a transform of n points.
  struct Phases {
    /// For each power of two m up to n, these are exp(2 pi i j / m) from place m / 2 on.
    std::vector<std::complex<float>> turns;
    std::vector<std::complex<float>> twists;  ///< These are exp(pi i j / 2 n).
  };

 private:
  std::map<int64_t, Phases> phases_;
  Array<float> points_;
};

}  // namespace ringscan
