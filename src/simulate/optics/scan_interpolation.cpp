#include "simulate/optics/scan_interpolation.hpp"

#include <Eigen/QR>

#include "base/units.hpp"

namespace ringscan {

double turn_in_sample(const ScanStrategy& scan) {
  return 2 * kPi / scan.samples_per_spin() + scan.slow_turn_in_sample();
}

std::vector<ScanWave> spectrum_along_scan(std::span<const ScanWave> waves, const ScanStrategy& scan) {
  constexpr int kBins = 100;
  const double turn = turn_in_sample(scan), top = waves.back().radians_a_sample / turn;
  const double width = (top + 6 * std::cbrt(top) + 4) / kBins;  // All of these count cycles in a turn.
  std::vector<ScanWave> spectrum(kBins + 1);
  for (int bin = 0; bin <= kBins; ++bin) {
    const double order = bin * width;
    spectrum[bin].radians_a_sample = order * turn;
    for (const ScanWave& wave : waves) {
      const double own = wave.radians_a_sample / turn, own_bin = std::ceil(own / width);
      // This is Kapteyn's bound on the square of the Bessel function J_order(own).
      const double bound =
          order <= own
              ? 1
              : std::exp(2 * (std::sqrt(order * order - own * own) - order * std::acosh(order / own)));
      const double share = bin == own_bin ? 1 : bound / own_bin;
      spectrum[bin].fixed_variance += share * wave.fixed_variance;
      spectrum[bin].polarised_variance += share * wave.polarised_variance;
    }
  }
  return spectrum;
}

// Each wave gives the fit a row for its cosine and one for its sine, and the noise one for each tap.
struct ScanInterpolation::Fit {
  Eigen::VectorXd radians_a_step, amplitudes;
  Eigen::MatrixXd taps{};
  Eigen::HouseholderQR<Eigen::MatrixXd> factors{};

  /// Returns the waves at a time, in steps after the last instant of the first half.
  Eigen::VectorXd waves_at(double time) const {
    Eigen::VectorXd values = Eigen::VectorXd::Zero(2 * amplitudes.size() + kTaps);
    for (Eigen::Index w = 0; w < amplitudes.size(); ++w) {
      values[2 * w] = amplitudes[w] * std::cos(radians_a_step[w] * time);
      values[2 * w + 1] = amplitudes[w] * std::sin(radians_a_step[w] * time);
    }
    return values;
  }
};

ScanInterpolation::ScanInterpolation(std::span<const ScanWave> spectrum, double step, double noise)
    : fit_(std::make_unique<Fit>(Fit{Eigen::VectorXd(spectrum.size()), Eigen::VectorXd(spectrum.size())})) {
  const int64_t count = std::ssize(spectrum);
  for (int64_t w = 0; w < count; ++w) {
    fit_->radians_a_step[w] = step * spectrum[w].radians_a_sample;
    fit_->amplitudes[w] = std::sqrt(spectrum[w].fixed_variance + spectrum[w].polarised_variance);
  }
  fit_->taps.resize(2 * count + kTaps, kTaps);
  for (int k = 0; k < kTaps; ++k) {
    fit_->taps.col(k) = fit_->waves_at(k + 1 - kTaps / 2.0);
    fit_->taps(2 * count + k, k) = std::sqrt(noise);
  }
  fit_->factors.compute(fit_->taps);
}

ScanInterpolation::~ScanInterpolation() = default;

std::vector<double> ScanInterpolation::weights(double fraction) const {
  const Eigen::VectorXd solution = fit_->factors.solve(fit_->waves_at(fraction));
  return {solution.begin(), solution.end()};
}

double ScanInterpolation::error_variance() const {
  const std::vector<double> middle = weights(0.5);
  Eigen::VectorXd misses = fit_->waves_at(0.5);
  for (int k = 0; k < kTaps; ++k) misses -= middle[k] * fit_->taps.col(k);
  return misses.squaredNorm();
}

}  // namespace ringscan
