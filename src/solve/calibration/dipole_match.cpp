#include "solve/calibration/dipole_match.hpp"

#include "solve/calibration/dense_algebra.hpp"

namespace ringscan {

std::vector<double> guess_gains(CalibrationModel& model, const StreamSums& streams) {
  std::vector<DipoleMatch> matches(model.detectors);
  // The sums are those of the streams less the dipole.
  for (std::size_t k = 0; k < streams.stretches.size(); ++k) {
    const GainStretch& stretch = model.sums.stretches[k];
    const StreamSums::OfStretch& own = streams.stretches[k];
    DipoleMatch& match = matches[stretch.detector];
    match.dipole_squares += stretch.weight * stretch.dipole_squares;
    match.products += stretch.weight * (own.with_dipole + stretch.dipole_squares);
    match.series_squares += stretch.weight * (own.squares + 2 * own.with_dipole + stretch.dipole_squares);
    match.samples += stretch.samples;
  }
  model.for_each_level([&](const OffsetLevel& level) {
    const double dipole = level.sum_of(model.sums.dipole);
    matches[level.detector].remove_level(level.weight, dipole, level.sum_of(streams.baselines) + dipole);
  });
  combine_sums(model.comm(), std::span(matches));

  // The sky and the 1/f noise spoil the guess by far more than the white noise does, so a gain near 1 is
  // better left to the fit.
  constexpr double kNear = 0.2, kSignificance = 4;
  std::vector<double> gains;
  gains.reserve(matches.size());
  for (const DipoleMatch& match : matches) {
    const double gain = match.amplitude();
    const double doubt = kSignificance * std::sqrt(match.rest() / match.samples / match.dipole_squares);
    gains.push_back(gain > doubt && std::abs(gain - 1) > std::max(kNear, doubt) ? gain : 1);
  }
  return gains;
}

SolarScale::SolarScale(const DipoleMatch& match, double mean_gain, double variance, double unknowns)
    : mean_gain_(mean_gain * (1 + match.amplitude())),
      noise_error_(mean_gain * std::sqrt(variance / match.dipole_squares)) {
  // This part of the sky's rms lies along the dipole. A ring of the CMB has some 25 modes that count,
  // and the Galaxy correlates with the dipole about as much.
  constexpr double kAlongDipole = 0.2;
  const double sky_squares = std::max(match.rest() - variance * unknowns, 0.0);
  error_ = std::hypot(noise_error_, mean_gain * kAlongDipole * std::sqrt(sky_squares / match.dipole_squares));
}

bool SolarScale::contradicts_unit_gain() const {
  // A gain far from 1 makes the sky look bright, so a bright sky cannot excuse any miss.
  constexpr double kSignificance = 3, kLargestMiss = 0.5;
  return std::abs(mean_gain_ - 1) >
         std::max(kSignificance * noise_error_, std::min(kSignificance * error_, kLargestMiss));
}

}  // namespace ringscan
