#pragma once

#include <array>
#include <span>

#include "base/array.hpp"
#include "base/fft/fft.hpp"
#include "model/noise/noise_spectrum.hpp"
#include "solve/algebra/batch.hpp"

namespace ringscan {

/// What a segment shares with others is told by a few terms: its mean, its slope, its curvature and so on.
inline constexpr int kTrendTerms = 8;
using Trend = std::array<double, kTrendTerms>;

/// The shapes of the terms, at `x` from -1 to 1 along the segment. They are Legendre's polynomials, scaled to
/// a mean square of 1.
Trend trend_shapes(double x);
/// The integrals of the `trend_shapes` from -1 to `x`. Only the first `terms` are set.
Trend trend_integrals(double x, int terms);

/// The covariance of the trends of correlated noise in a periodic row of equal slots of time, in units of a
/// sample's white variance. A slot is a ring, whose spins are averaged, or a short cell of a continuous scan.
class SlotNoise {
 public:
  struct Shape {
    NoiseSpectrum spectrum;
    int64_t count;  ///< The noise repeats after this many slots.
    double slot_s;  ///< A slot lasts this long, with all its spins.
    double sample_time_s;
    int32_t spins, terms;

    auto operator<=>(const Shape&) const = default;
  };

  explicit SlotNoise(const Shape& shape);

  const Shape& shape() const { return shape_; }
  /// Multiplies each lane of `values`, whose rows have the shape (terms, slots), by their covariance. Rows of
  /// zeros may be left out at the end, and are then not returned either.
  void apply(Batch<double> values);

 private:
  /// Adds what the noise at so many cycles a slot gives each pair of terms to `powers`.
  void add_power_at(double cycles, std::span<std::complex<double>> powers) const;

  /// Multiplies `harmonics_` by `powers_`.
  void weigh_harmonics();

  Shape shape_;
  int64_t harmonic_count_;
  Array<std::complex<double>> powers_;     ///< Its shape is (harmonics, terms, terms).
  Array<std::complex<double>> harmonics_;  ///< Its shape is (terms, harmonics).
  Array<double> series_;
  FftPlan forward_, backward_;
};

/// The factor by which the mean over a ring's spins passes a wave of so many `cycles` a ring.
double spin_gain(double cycles, double spins);

}  // namespace ringscan
