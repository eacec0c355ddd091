#include "solve/calibration/dipole_match.hpp"

#include "solve/calibration/dense_algebra.hpp"

namespace ringscan {

void DipoleMatch::add(CalibrationModel& model, std::size_t segment, std::span<const double> weights,
                      std::span<const double> series) {
  const std::span dipole = model.dipole.of(segment);
  model.offsets.for_each_level(segment, [&](Slab level) {
    const auto weight = as_vector(weights, level).array();
    const auto expected = as_vector(dipole, level).array() - weighted_mean(weights, dipole, level);
    const auto seen = as_vector(series, level).array() - weighted_mean(weights, series, level);
    dipole_squares += (weight * expected.square()).sum();
    products += (weight * expected * seen).sum();
    series_squares += (weight * seen.square()).sum();
  });
  samples += static_cast<double>((as_vector(weights).array() > 0).count());
}

std::vector<double> guess_gains(CalibrationModel& model, CorrectedStreams& streams) {
  ScanTables& tables = model.map_maker.tables();
  const std::vector<Segment>& segments = model.timeline.segments;
  std::vector<DipoleMatch> matches(model.detectors);
  Array<double> weights;
  streams.start_pass();
  model.comm().together([&] {
    for (std::size_t k = 0; k < segments.size(); ++k) {
      find_weights(tables, tables.crossings_of(streams, k), k, weights);
      const std::span values = streams.series(k);
      std::ranges::transform(values, model.dipole.of(k), values.begin(), std::plus());
      matches[segments[k].detector].add(model, k, weights, values);
    }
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
