#include "simulation/optics/looks.hpp"

#include <numeric>

#include "core/error.hpp"
#include "scan/ring.hpp"

namespace ringscan {
namespace {

BeamModel round_model(const Mission& mission, const Beam& beam) {
  return {.fwhm_arcmin = mission.convolve ? beam.fwhm_arcmin : 0,
          .efficiency = beam.polarisation_efficiency,
          .arc = mission.swept_arc(beam)};
}

BeamModel true_model(const Mission& mission, const Beam& beam, Causes causes) {
  BeamModel model = round_model(mission, beam);
  if (causes.has(Cause::pointing)) {
    // A ring's sample lies at the mean of its spins' jitter, and is blurred by the rest.
    model.blur =
        mission.systematics.jitter_arcsec * kArcsecond * std::sqrt(1 - 1.0 / mission.scan.spins_per_ring);
  }
  if (!causes.has(Cause::beam) || beam.is_round()) return model;
  const double axis_deg = beam_axis_deg(mission, beam);
  model.ellipticity = beam.ellipticity;
  model.file = beam.harmonics.get();
  model.orientation = (beam.true_orientation_deg() - axis_deg) * kDegree;
  if (model.file != nullptr && model.file->polarised) {
    model.polariser = (beam.polarisation_deg - axis_deg) * kDegree;
    model.mirrored = mission.has_plate();
  }
  return model;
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

double beam_axis_deg(const Mission& mission, const Beam& beam) {
  if (mission.swept_arc(beam) == 0)
    return mission.convolve && !beam.is_round() ? beam.true_orientation_deg() : 0;
  Beam along_u = beam;
  along_u.polarisation_deg = 0;
  const auto [direction, u] = beam_axes(along_u);
  const Vec3 motion = spin_motion(mission.scan, beam);
  return std::atan2(dot(motion, cross(direction, u)), dot(motion, u)) / kDegree;
}

std::vector<Reading> ideal_readings(const Mission& mission, const Beam& beam) {
  return {{{.round = round_model(mission, beam), .polarisation = mission.grids.polarised}, false, 1, 1}};
}

// The round beam's maps are read twice, so that their own errors cancel however small the effect is.
std::vector<Reading> error_readings(const Mission& mission, const Beam& beam, Causes causes,
                                    double angle_error_deg) {
  const BeamModel round = round_model(mission, beam), truth = true_model(mission, beam, causes);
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
    if (polarised && !mission.has_plate() && causes.has(Cause::beam))
      key.fixed_polariser = (beam.polarisation_deg - beam_axis_deg(mission, beam)) * kDegree + turn;
    readings.push_back({key, displaced, 1, turned});
  }
  const LookKey key{.round = round, .intensity = displaced, .polarisation = polarised};
  if (displaced) {
    readings.insert(readings.end(), {{key, true, 1, turned}, {key, false, -1, -assumed}});
  } else if (turned != assumed) {
    readings.push_back({key, false, 0, turned - assumed});
  }
  return readings;
}

Look plan_look(const LookKey& key, const SkyPower& power, const Systematics& options) {
  int lmax = static_cast<int>(power[0].size()) - 1;
  if (key.truth && key.truth->file != nullptr) require_whole_beam(*key.truth->file, lmax, options.accuracy);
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
  // looks, and each gives its share to the terms, the multipoles and the splines.
  const double signal = signal_variance(key.round, power);
  const double allowed =
      std::pow(options.accuracy, 2) * std::min(signal, 1e4 * total_of(variance_of(terms, power))) / 2;
  error += drop_weak_terms(terms, power, (cut ? 1e-4 : 0.5) * allowed);

  const std::vector<double> variance = variance_of(terms, power);
  const int least = std::max(2, terms.empty() ? 0 : terms.back().spin);
  double tail = 0;
  while (lmax > least && tail + variance[lmax] <= 0.05 * allowed) tail += variance[lmax--];
  SplineGrid grid(lmax, 4);
  while (grid.width < SplineGrid::kMostWidth && interpolation_variance(grid, variance) > 0.45 * allowed)
    grid.width += 2;
  error += tail + interpolation_variance(grid, variance);
  return {grid, std::move(terms), signal > 0 ? std::sqrt(error / signal) : 0};
}

}  // namespace ringscan
