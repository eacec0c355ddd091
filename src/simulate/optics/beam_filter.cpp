#include "simulate/optics/beam_filter.hpp"

#include <numeric>

#include "base/error.hpp"
#include "model/scan/ring.hpp"

namespace ringscan {
namespace {

// Returns the share that a beam passes at the multipole where the sky's a_lm end.
double last_share(const BeamModel& beam, int lmax) {
  return beam.file != nullptr ? beam.file->at(0, lmax, 0).real()
                              : beam_window(beam.fwhm_arcmin, lmax, 0).back();
}

void require_whole_beam(const BeamHarmonics& file, int sky_lmax, double accuracy) {
  const double left = std::abs(file.at(0, file.lmax, 0));
  if (file.lmax >= sky_lmax || left <= accuracy) return;
  throw InputError(
      "{}: its lmax is {}, where the beam still passes {:.2g} of the sky, and the sky goes on to l = {}. "
      "Give b_lm to a higher lmax, or lower sky.lmax",
      file.origin, file.lmax, left, sky_lmax);
}

double total_of(std::span<const double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0);
}

std::vector<double> variance_of(std::span<const SpinTerm> terms, const SkyPower& power) {
  std::vector<double> sum(power[0].size(), 0);
  for (const SpinTerm& term : terms)
    std::ranges::transform(sum, variance_of(term, power), sum.begin(), std::plus());
  return sum;
}

// Returns the variance of the round beam's samples, without a monopole and a dipole unless those are all.
double signal_variance(const BeamModel& round, const SkyPower& power) {
  const int lmax = static_cast<int>(power[0].size()) - 1;
  std::vector<double> variance = beam_window(round.fwhm_arcmin, lmax, 0);
  for (int l = 0; l <= lmax; ++l)
    variance[l] *= variance[l] * (power[0][l] + (power[1][l] + power[2][l]) / 2);
  return std::max(total_of(std::span(variance).subspan(2)), 1e-6 * total_of(variance));
}

// Leaves out the weakest terms, as long as their variances sum to no more than `allowed`. Returns that sum.
double drop_weak_terms(std::vector<SpinTerm>& terms, const SkyPower& power, double allowed) {
  std::multimap<double, SpinTerm*> by_variance;
  for (SpinTerm& term : terms) by_variance.emplace(total_of(variance_of(term, power)), &term);
  double dropped = 0;
  for (const auto& [variance, term] : by_variance) {
    if (dropped + variance > allowed) break;
    dropped += variance;
    term->spin = -1;
  }
  std::erase_if(terms, [](const SpinTerm& term) { return term.spin < 0; });
  return dropped;
}

// A band of multipoles counts as a wave that runs along the scan, which is the worst way. In a sample the
// beam moves by `arc` at most, and the satellite turns by `turn`.
std::vector<ScanWave> waves_along_scan(std::span<const SpinTerm> terms, const SkyPower& power, double arc,
                                       double turn) {
  constexpr int kBands = 100;
  const std::size_t multipoles = power[0].size(), width = (multipoles + kBands - 1) / kBands;
  const int spin = terms.empty() ? 0 : terms.back().spin;
  std::vector<ScanWave> waves;
  for (std::size_t end = width; end < multipoles + width; end += width)
    waves.push_back({static_cast<double>(end) * arc + (spin + 2) * turn});
  for (const SpinTerm& term : terms) {
    const std::vector<double> variance = variance_of(term, power);
    for (std::size_t l = 0; l < multipoles; ++l)
      (term.turn == 0 ? waves[l / width].fixed_variance : waves[l / width].polarised_variance) += variance[l];
  }
  return waves;
}

double interpolation_variance(const SplineGrid& grid, std::span<const double> variance) {
  double sum = 0;
  for (int l = 0; l <= grid.lmax; ++l) sum += variance[l] * std::pow(grid.error(l), 2);
  return sum;
}

}  // namespace

int FilterPlan::fields() const {
  return std::accumulate(terms.begin(), terms.end(), 0,
                         [](int sum, const SpinTerm& term) { return sum + term.fields(); });
}

std::vector<std::span<const SpinTerm>> FilterPlan::portions() const {
  constexpr double kMostBytes = 400e6;
  const int most = std::max(1, static_cast<int>(kMostBytes / SpinMaps::bytes(grid, 4))) * 4;
  std::vector<std::span<const SpinTerm>> runs;
  for (auto first = terms.begin(), end = first; first != terms.end(); first = end) {
    for (int count = 0; end != terms.end() && count + end->fields() <= most; ++end) count += end->fields();
    runs.emplace_back(first, end);
  }
  return runs;
}

double beam_axis_deg(const Beam& beam) {
  return beam.is_round() ? 0 : beam.true_orientation_deg();
}

std::vector<std::vector<SkyReading>> ideal_readings(const Mission& mission) {
  const BeamFilter filter{.round = {mission.smoothing_arcmin(mission.common_fwhm_arcmin())},
                          .polarisation = mission.grids.polarised};
  std::vector<std::vector<SkyReading>> readings;
  readings.reserve(mission.detectors.size());
  for (const Detector& each : mission.detectors)
    readings.push_back({{filter, false, 1, each.beam.polarisation_efficiency}});
  return readings;
}

FilterPlan plan_filter(const BeamFilter& filter, const SkyPower& power, const Mission& mission, bool smooth) {
  const Systematics& options = mission.systematics;
  int lmax = static_cast<int>(power[0].size()) - 1;
  if (filter.truth && filter.truth->file != nullptr)
    require_whole_beam(*filter.truth->file, lmax, options.accuracy);
  const double detail = filter.truth ? last_share(*filter.truth, lmax) - last_share(filter.round, lmax)
                                     : last_share(filter.round, lmax);
  BeamResponse response(lmax);
  const double intensity = filter.intensity ? 1 : 0;
  const std::complex polarisation =
      std::polar(filter.polarisation ? 1.0 : 0.0, -2 * filter.fixed_polariser.value_or(0));
  response.add(filter.truth.value_or(filter.round), intensity, polarisation);
  if (filter.truth) response.add(filter.round, -intensity, -polarisation);

  const bool merged = filter.fixed_polariser.has_value(), cut = filter.truth && options.mmax >= 0;
  double error = cut ? total_of(variance_of(response.split_above(options.mmax).terms(merged), power)) : 0;
  std::vector<SpinTerm> terms = response.terms(merged);
  // A weak effect is still made to a hundred times the accuracy, relative to itself. A detector reads up to
  // two filters, and each shares its allowance among the terms, the multipoles, the splines and the mean over
  // a sample.
  const double signal = signal_variance(filter.round, power);
  const double allowed =
      std::pow(options.accuracy, 2) * std::min(signal, 1e4 * total_of(variance_of(terms, power))) / 2;
  error += drop_weak_terms(terms, power, (cut ? 1e-4 : 0.4) * allowed);

  const std::vector<double> variance = variance_of(terms, power);
  const int least = std::max(2, terms.empty() ? 0 : terms.back().spin);
  double tail = 0;
  while (lmax > least && tail + variance[lmax] <= 0.05 * allowed) tail += variance[lmax--];
  SplineGrid grid(lmax, 4);
  while (grid.width < SplineGrid::kMostWidth && interpolation_variance(grid, variance) > 0.35 * allowed)
    grid.width += 2;
  error += tail + interpolation_variance(grid, variance);

  const double turn = 2 * kPi / mission.scan.samples_per_spin() + mission.scan.slow_turn_in_sample();
  SampleMean mean(mission.scan, waves_along_scan(terms, power, mission.longest_arc(), turn), smooth,
                  0.2 * allowed);
  error += mean.error_variance();
  return {grid, std::move(terms), std::move(mean), detail, signal > 0 ? std::sqrt(error / signal) : 0};
}

}  // namespace ringscan
