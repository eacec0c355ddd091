#pragma once

#include "analyse/noise_fit/normal_equations.hpp"
#include "analyse/noise_fit/spectrum_fit.hpp"

namespace ringscan {

/// Whittle's likelihood of a detector's bands, and its maximum.
class Whittle {
 public:
  /// The scale and the three frequencies are logarithms. See `RollOff` for the last three.
  enum Parameter { kScale, kKnee, kSlope, kPole, kFilter, kOrder, kCount };
  using Parameters = std::array<double, kCount>;

  /// A point in the space of the parameters. An infinite frequency means that the model lacks that part, and
  /// stays so.
  struct Trial {
    Parameters at{0, -INFINITY, 1, INFINITY, INFINITY, 4};
    double misfit = INFINITY;  ///< This is minus the logarithm of the likelihood.

    /// Whether the model has the part that this parameter belongs to.
    bool frees(std::size_t parameter) const;
  };

  /// One band's part in the likelihood.
  struct Term {
    std::size_t number;  ///< This is the band's place among all.
    PowerBand band;
    double weight;    ///< This is the inverse variance of the power over the model, with the twins' scatter.
    double power;     ///< This is the band's power, over the smoothed response that the twins show.
    double expected;  ///< If the model is right, the power is on average this multiple of it.
  };

  /// The arguments are those of `fit_spectrum`.
  Whittle(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins);

  /// The bands of the means, and then those of the samples, each by rising frequency.
  const std::vector<Term>& terms() const { return terms_; }
  void leave_out(std::size_t term) { terms_.erase(terms_.begin() + static_cast<std::ptrdiff_t>(term)); }

  DetectorNoise noise_of(const Parameters& at) const;
  static RollOff roll_off_of(const Parameters& at) {
    return {std::exp(at[kPole]), std::exp(at[kFilter]), at[kOrder]};
  }
  double model(const Parameters& at, const PowerBand& band) const {
    return band_model(noise_of(at), roll_off_of(at), band);
  }

  /// Returns the maximum that lies uphill from a point.
  Trial climb(Trial from) const;
  /// Returns the maximum with a knee. It climbs from the best of a grid of knees and slopes, under each of
  /// these values of `kPole`.
  Trial search(std::span<const double> poles) const;
  /// Returns the derivatives of the logarithm of a band's model.
  Parameters slopes(const Trial& trial, const PowerBand& band) const;
  /// Returns Fisher's matrix, and the gradient of the likelihood's logarithm.
  NormalEquations<kCount> derivatives(const Trial& trial) const;

 private:
  /// Keeps the parameters within their bounds, moves the scale to its best, and sets the misfit.
  Trial evaluated(Trial trial) const;

  NoiseSpectrum fixed_;
  std::vector<Term> terms_;
  double lowest_ = INFINITY, highest_ = -INFINITY;  ///< These bound the logarithm of a fitted frequency.
};

}  // namespace ringscan
