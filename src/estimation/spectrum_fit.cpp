#include "estimation/spectrum_fit.hpp"

#include "mapping/pixels/cell_view.hpp"
#include "mapping/pixels/pixel_covariance.hpp"
#include "mapping/priors/mean_spectrum.hpp"

namespace ringscan {
namespace {

/// The logarithms of the scale and the knee, and the slope.
using Parameters = std::array<double, 3>;

class Whittle {
 public:
  Whittle(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins) : fixed_(fixed) {
    const auto ratio_of = [&](std::size_t b) {
      return twins != nullptr ? twins->bands[b].power / band_model(twins->model, bands[b]) : 1;
    };
    for (std::size_t b = 0; b < bands.size(); ++b) {
      if (bands[b].modes == 0) continue;
      // A band with few modes shares the response of its neighbours.
      constexpr double kEnoughModes = 400;
      double modes = 0, sum = 0;
      for (std::size_t reach = 0; reach < bands.size() && modes < kEnoughModes; ++reach) {
        for (const std::size_t other : {b - reach, b + reach + 1}) {
          if (other >= bands.size() || bands[other].modes == 0 ||
              (bands[other].step_s > 0) != (bands[b].step_s > 0))
            continue;
          modes += bands[other].modes;
          sum += bands[other].modes * ratio_of(other);
          if (modes >= kEnoughModes) break;
        }
      }
      const double response = sum / modes;
      // Modes are lost with the power, and power that comes from elsewhere says nothing of the model.
      const double informative = response < 1 ? response : 1 / (response * response);
      terms_.push_back(
          {b, bands[b], informative * bands[b].modes / 2, bands[b].power / response, ratio_of(b) / response});
      lowest_ = std::min(lowest_, std::log(bands[b].frequency_hz));
      highest_ = std::max(highest_, std::log(bands[b].frequency_hz));
    }
    lowest_ = std::max(lowest_ - 2, std::log(1.01 * fixed.fmin_hz));
    highest_ = std::max(highest_ + 3, lowest_);
  }

  struct Term {
    std::size_t number;
    PowerBand band;
    double weight, power, expected;  ///< The last is the power's mean over the model's.
  };
  const std::vector<Term>& terms() const { return terms_; }

  DetectorNoise noise_of(const Parameters& at) const {
    return {std::exp(at[0]),
            {std::exp(at[1]), at[2], std::isinf(at[1]) ? 0 : fixed_.fmin_hz, fixed_.drift_hz}};
  }

  /// Moves the scale to its best, and gives minus the logarithm of the likelihood there.
  double misfit(Parameters& at) const {
    double seen = 0, expected = 0, logarithms = 0;
    for (const Term& term : terms_) {
      const double shape = band_model(noise_of({0, at[1], at[2]}), term.band);
      seen += term.weight * term.power / shape;
      expected += term.weight * term.expected;
      logarithms += term.weight * term.expected * std::log(shape);
    }
    at[0] = std::log(seen / expected) / 2;
    return 2 * at[0] * expected + logarithms;
  }

  /// The inverse of Fisher's matrix, and the gradient of the likelihood's logarithm.
  std::pair<Symmetric, Parameters> derivatives(const Parameters& at) const {
    constexpr double kStep = 1e-5;
    Symmetric fisher{0, 0, 0, 1e-3, 0, 1e-3};
    Parameters gradient{};
    for (const Term& term : terms_) {
      const double model = band_model(noise_of(at), term.band);
      Parameters change{2, 0, 0};
      for (int k = 1; k < 3; ++k) {
        Parameters moved = at;
        moved[k] += kStep;
        change[k] = std::log(band_model(noise_of(moved), term.band) / model) / kStep;
      }
      for (int i = 0, place = 0; i < 3; ++i) {
        gradient[i] += term.weight * change[i] * (term.power / model - term.expected);
        for (int j = i; j < 3; ++j) fisher[place++] += term.weight * change[i] * change[j];
      }
    }
    return {inverse(fisher.data()), gradient};
  }

  Parameters best() const {
    constexpr double kLeastSlope = 0.2, kMostSlope = 4;
    Parameters best{};
    double least = INFINITY;
    const auto improves = [&](Parameters at) {
      at = {0, std::clamp(at[1], lowest_, highest_), std::clamp(at[2], kLeastSlope, kMostSlope)};
      const double here = misfit(at);
      if (here < least) best = at;
      return std::exchange(least, std::min(least, here)) > here;
    };
    for (int knee = 0; lowest_ + knee <= highest_; ++knee) {
      for (const double slope : {0.7, 1.3, 2.0}) improves({0, lowest_ + knee, slope});
    }
    for (int round = 0, halvings = 0; round < 200 && halvings < 12; ++round) {
      const auto [covariance, gradient] = derivatives(best);
      const Parameters step = CellView<3, false>::times(covariance.data(), 0, gradient);
      for (halvings = 0; halvings < 12; ++halvings) {
        if (improves({0, best[1] + std::ldexp(step[1], -halvings), best[2] + std::ldexp(step[2], -halvings)}))
          break;
      }
    }
    return best;
  }

 private:
  NoiseSpectrum fixed_;
  std::vector<Term> terms_;
  double lowest_ = INFINITY, highest_ = -INFINITY;  ///< Of the knee's logarithm.
};

}  // namespace

double band_model(const DetectorNoise& noise, const PowerBand& band) {
  const double correlated =
      band.step_s > 0
          ? 1 / MeanSpectrum{band.step_s, noise.spectrum}.precision(band.frequency_hz * band.step_s)
          : noise.spectrum.correlated_power(band.frequency_hz);
  return noise.scale * noise.scale * (1 + correlated);
}

SpectrumFit fit_spectrum(const PowerBands& bands, const NoiseSpectrum& fixed, const TwinBands* twins) {
  constexpr double kSignificant = 8;  // White noise gains that much by chance once in thousands.
  const Whittle whittle(bands, fixed, twins);
  const double spread = twins != nullptr ? 1 + 1.0 / twins->count : 1;
  Parameters best = whittle.best(), white{0, -std::numeric_limits<double>::infinity(), 1};
  const bool is_white = whittle.misfit(white) - whittle.misfit(best) < kSignificant * spread;
  if (is_white) best = white;

  const Symmetric covariance = whittle.derivatives(best).first;
  SpectrumFit fit{whittle.noise_of(best),
                  {std::sqrt(spread * covariance[0]), is_white ? NAN : std::sqrt(spread * covariance[3]),
                   is_white ? NAN : std::sqrt(spread * covariance[5])},
                  std::vector<double>(bands.size(), NAN),
                  std::vector<double>(bands.size(), NAN)};
  for (const Whittle::Term& term : whittle.terms()) {
    const double model = fit.model[term.number] = band_model(fit.noise, term.band);
    fit.power[term.number] = term.power - (term.expected - 1) * model;
    fit.chi2 += term.weight * std::pow(term.power / model - term.expected, 2) / spread /
                static_cast<double>(whittle.terms().size());
  }
  return fit;
}

}  // namespace ringscan
