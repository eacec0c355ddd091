#include "simulate/optics/looks.hpp"

#include <numeric>

#include "base/error.hpp"
#include "model/scan/ring.hpp"

namespace ringscan {
namespace {

// The Gaussian that brings the mission's sky to a detector's own widths.
BeamModel own_gaussian(const Mission& mission, const Beam& beam) {
  const double longest = mission.smoothing_arcmin(beam.fwhm_arcmin * std::sqrt(beam.ellipticity));
  // A sky may hold a beam as wide as the short axis, and an ellipticity must stay finite.
  const double shortest =
      std::max(mission.smoothing_arcmin(beam.fwhm_arcmin / std::sqrt(beam.ellipticity)), 1e-3 * longest);
  return {.fwhm_arcmin = longest == shortest ? longest : std::sqrt(longest * shortest),
          .ellipticity = longest > 0 ? longest / shortest : 1,
          .efficiency = beam.polarisation_efficiency};
}

BeamModel true_model(const Mission& mission, const Beam& beam, const BeamModel& round, Causes causes) {
  BeamModel model = causes.has(Cause::beam) && !beam.harmonics ? own_gaussian(mission, beam) : round;
  if (causes.has(Cause::pointing)) {
    // A ring's sample lies at the mean of its spins' jitter, and is blurred by the rest.
    model.blur =
        mission.systematics.jitter_arcsec * kArcsecond * std::sqrt(1 - 1.0 / mission.scan.spins_per_ring);
  }
  if (!causes.has(Cause::beam) || !beam.harmonics) return model;
  model.file = beam.harmonics.get();
  if (model.file->polarised) {
    model.polariser = (beam.polarisation_deg - beam_axis_deg(beam)) * kDegree;
    model.mirrored = mission.has_plate();
  }
  return model;
}

// The round beam's maps are read twice, so that their own errors cancel however small the effect is.
std::vector<Reading> errors_of(const Mission& mission, const Beam& beam, double round_arcmin, Causes causes,
                               double angle_error_deg) {
  const double efficiency = beam.polarisation_efficiency;
  const BeamModel round{.fwhm_arcmin = round_arcmin, .efficiency = efficiency};
  const BeamModel truth = true_model(mission, beam, round, causes);
  const bool displaced = causes.has(Cause::pointing);
  const bool polarised = mission.grids.polarised || causes.has(Cause::polarisation);
  // A plate mirrors the polariser's angle.
  const double turn = (mission.has_plate() ? -1 : 1) * angle_error_deg * kDegree;
  const std::complex<double> turned = polarised ? std::polar(1.0, -2 * turn) : 0;
  const double assumed = mission.grids.polarised ? 1 : 0;

  std::vector<Reading> readings;
  if (truth != round) {
    LookKey key{round, truth, true, polarised};
    // Merged terms are fewer, but must be made again for each angle. That pays only for a beam's many terms.
    if (polarised && !mission.has_plate() && causes.has(Cause::beam) && !beam.is_round())
      key.fixed_polariser = (beam.polarisation_deg - beam_axis_deg(beam)) * kDegree + turn;
    readings.push_back({key, displaced, 1, turned});
  }
  const LookKey key{.round = {round_arcmin}, .intensity = displaced, .polarisation = polarised};
  if (displaced) {
    readings.insert(readings.end(),
                    {{key, true, 1, efficiency * turned}, {key, false, -1, -efficiency * assumed}});
  } else if (turned != assumed) {
    readings.push_back({key, false, 0, efficiency * (turned - assumed)});
  }
  return readings;
}

// What a beam passes at the multipole where the sky's a_lm end.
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

// Of the round beam's samples, without a monopole and a dipole unless those are all.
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

int Look::fields() const {
  return std::accumulate(terms.begin(), terms.end(), 0,
                         [](int sum, const SpinTerm& term) { return sum + term.fields(); });
}

std::vector<std::span<const SpinTerm>> Look::portions() const {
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

std::vector<std::vector<Reading>> ideal_readings(const Mission& mission) {
  const LookKey key{.round = {mission.smoothing_arcmin(mission.common_fwhm_arcmin())},
                    .polarisation = mission.grids.polarised};
  std::vector<std::vector<Reading>> readings;
  readings.reserve(mission.detectors.size());
  for (const Detector& each : mission.detectors)
    readings.push_back({{key, false, 1, each.beam.polarisation_efficiency}});
  return readings;
}

std::vector<std::vector<Reading>> error_readings(const Mission& mission, Causes causes, int64_t realisation) {
  const double round_arcmin = mission.smoothing_arcmin(mission.common_fwhm_arcmin());
  std::vector<std::vector<Reading>> readings(mission.detectors.size());
  for (std::size_t d = 0; d < readings.size() && mission.has_sky; ++d) {
    const Detector& detector = mission.detectors[d];
    const DrawnErrors drawn(mission.systematics, detector, mission.noise.seed, realisation);
    readings[d] = errors_of(mission, detector.beam, round_arcmin, causes,
                            causes.has(Cause::angle) ? drawn.angle_deg : 0);
  }
  return readings;
}

Look plan_look(const LookKey& key, const SkyPower& power, const Mission& mission, bool smooth) {
  const Systematics& options = mission.systematics;
  int lmax = static_cast<int>(power[0].size()) - 1;
  if (key.truth && key.truth->file != nullptr) require_whole_beam(*key.truth->file, lmax, options.accuracy);
  const double detail =
      key.truth ? last_share(*key.truth, lmax) - last_share(key.round, lmax) : last_share(key.round, lmax);
  BeamResponse response(lmax);
  const double intensity = key.intensity ? 1 : 0;
  const std::complex polarisation =
      std::polar(key.polarisation ? 1.0 : 0.0, -2 * key.fixed_polariser.value_or(0));
  response.add(key.truth.value_or(key.round), intensity, polarisation);
  if (key.truth) response.add(key.round, -intensity, -polarisation);

  const bool merged = key.fixed_polariser.has_value(), cut = key.truth && options.mmax >= 0;
  double error = cut ? total_of(variance_of(response.split_above(options.mmax).terms(merged), power)) : 0;
  std::vector<SpinTerm> terms = response.terms(merged);
  // A weak effect is still made to a hundred times the accuracy, relative to itself. A detector has up to two
  // looks, and each gives its share to the terms, the multipoles, the splines and the mean over a sample.
  const double signal = signal_variance(key.round, power);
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
