#include "solve/calibration/dipole_match.hpp"

namespace ringscan {

void DipoleMatch::add(const OffsetModel& offsets, std::size_t segment, std::span<const double> weights,
                      std::span<const double> dipole, std::span<const double> series) {
  std::vector<double> dipole_levels(dipole.size()), series_levels(series.size());
  offsets.find_levels(segment, weights, dipole, dipole_levels);
  offsets.find_levels(segment, weights, series, series_levels);
  for (std::size_t i = 0; i < series.size(); ++i) {
    const double model = dipole[i] - dipole_levels[i], value = series[i] - series_levels[i];
    dipole_squares += weights[i] * model * model;
    products += weights[i] * model * value;
    series_squares += weights[i] * value * value;
    samples += weights[i] > 0 ? 1 : 0;
  }
}

void combine_matches(const Comm& comm, std::span<DipoleMatch> matches) {
  comm.combine(std::span(reinterpret_cast<double*>(matches.data()), matches.size_bytes() / sizeof(double)));
}

std::vector<double> guess_gains(ScanTables& tables, CorrectedStreams& streams, const OffsetModel& offsets,
                                int64_t detectors) {
  const std::vector<Segment>& segments = tables.timeline().segments;
  std::vector<DipoleMatch> matches(detectors);
  Array<double> weights;
  streams.start_pass();
  tables.comm().together([&] {
    for (std::size_t k = 0; k < segments.size(); ++k) {
      find_weights(tables, tables.crossings_of(streams, k), k, weights);
      const std::span values = streams.series(k);
      std::ranges::transform(values, streams.dipole(), values.begin(), std::plus());
      matches[segments[k].detector].add(offsets, k, weights, streams.dipole(), values);
    }
  });
  combine_matches(tables.comm(), matches);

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
  // The part of the sky's rms that lies along the dipole. A ring of the CMB has some 25 modes that count,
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
