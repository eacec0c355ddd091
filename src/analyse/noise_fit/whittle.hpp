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

  /// A point. An infinite frequency means that the model lacks that part, and stays so.
  struct Trial {
    Parameters at{0, -INFINITY, 1, INFINITY, INFINITY, 4};
    double misfit = INFINITY;  ///< Minus the logarithm of the likelihood.

    bool frees(std::size_t parameter) const;
  };

  struct Term {
    std::size_t number;
    PowerBand band;
    double weight, power, expected;  ///< The last is the power's mean over the model's.
  };

  /// See `fit_spectrum`.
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

  /// The nearest maximum.
  Trial climb(Trial from) const;
  /// The maximum with a knee, from the best of a grid of knees and slopes under each of these `poles`.
  Trial search(std::span<const double> poles) const;
  /// Fisher's matrix, and the gradient of the likelihood's logarithm.
  NormalEquations<kCount> derivatives(const Trial& trial) const;

 private:
  /// Keeps the parameters within their bounds, moves the scale to its best, and sets the misfit.
  Trial evaluated(Trial trial) const;

  NoiseSpectrum fixed_;
  std::vector<Term> terms_;
  double lowest_ = INFINITY, highest_ = -INFINITY;  ///< Of the logarithm of a frequency.
};

}  // namespace ringscan
