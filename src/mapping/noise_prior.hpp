#pragma once

#include <array>
#include <map>
#include <span>
#include <vector>

#include "mapping/samples.hpp"
#include "noise/fft.hpp"

namespace ringscan {

/// How many baselines the optimal method gives a segment of `length` samples, of `total_samples` in the
/// detector's stream, when the user has not said.
int64_t optimal_baseline_count(const NoiseSpectrum& noise, double sample_time_s, int64_t length,
                               int64_t total_samples);

/// The inverse covariance of a rank's baselines under the noise spectrum. It is diagonal in each segment's
/// harmonics: Fourier for a ring, cosine for an open stretch. A segment's mean stays free.
class NoisePrior {
 public:
  /// `diagonal` is that of the crossings' matrix, for this rank's baselines.
  NoisePrior(const Samples& samples, std::span<const double> diagonal);

  /// Adds the inverse covariance times `amplitudes`.
  void add_precision(std::span<const double> amplitudes, std::span<double> result) const;
  /// Inverts the prior plus each segment's mean diagonal, which is close to the whole matrix.
  void precondition(std::span<const double> residual, std::span<double> result) const;

 private:
  struct Transform {
    FftPlan forward;
    FftPlan backward;
  };
  struct Filter {
    Slab baselines;
    int64_t period;                    ///< An open stretch is mirrored to twice its length.
    const std::vector<double>* shape;  ///< Each harmonic's precision, relative to `white_precision`.
    double white_precision;
    double mean_diagonal;
  };
  using ShapeKey = std::array<double, 7>;

  template <class Gain, class Store>
  void apply(std::span<const double> in, Gain gain, Store store) const;

  std::vector<Filter> filters_;
  std::map<ShapeKey, std::vector<double>> shapes_;
  std::map<int64_t, Transform> transforms_;
  mutable Array<double> series_;
  mutable Array<std::complex<double>> harmonics_;
};

}  // namespace ringscan
