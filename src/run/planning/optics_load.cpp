#include "run/planning/optics_load.hpp"

#include <set>

#include "sphere/harmonics/transform.hpp"

namespace ringscan {

OpticsLoad::OpticsLoad(const Mission& mission, const SkySize& sky, bool lines) {
  const Causes on = mission.causes();
  if (sky.kind == SkySize::Kind::none || (!on.are_optical() && !mission.reads_between_pixels())) return;
  const bool from_map = sky.kind == SkySize::Kind::map;
  const Grid grid{GridKind::healpix, sky.nside};
  const int lmax =
      from_map ? WholeSky::lmax_for(mission, grid) : WholeSky::lmax_for(mission, std::max(2, sky.lmax));
  const bool polarised = mission.grids.polarised || mission.systematics.polarised_sky;
  const int components = polarised ? 3 : 1;
  const bool has_detail = from_map && WholeSky::keeps_detail(mission, grid);
  sky_bytes_ = Harmonics::bytes(lmax, components) + (has_detail ? 4.0 * components * grid.pixel_count() : 0);

  // Roughly the CMB: D_l has a broad peak, and polarisation a few percent of the amplitude.
  SkyPower power;
  for (int l = 0; l <= lmax; ++l) {
    const double variance = l < 2 ? 0 : (1 + 4 * std::min(1.0, l / 200.0)) / (1 + std::pow(l / 600.0, 3)) / l;
    power[0].push_back(variance);
    power[1].push_back(polarised ? 2e-3 * variance : 0);
    power[2].push_back(0);
  }
  const auto load_of = [&](const std::vector<std::vector<Reading>>& readings) {
    std::set<LookKey> keys;
    for (const std::vector<Reading>& own : readings) {
      for (const Reading& reading : own) keys.insert(reading.key);
    }
    ConvolutionLoad load;
    for (const LookKey& key : keys) load.add(plan_look(key, power, mission, false));
    return load;
  };
  const auto add_errors = [&](Causes causes) {
    const bool is_drawn = causes.has(Cause::pointing) || causes.has(Cause::angle);
    parts_.push_back({load_of(error_readings(mission, causes, 0)), mission.many_realisations && is_drawn});
  };
  if (mission.reads_between_pixels()) ideal_ = load_of(ideal_readings(mission));
  if (on.are_optical()) add_errors(on);
  // A Monte Carlo keeps the lines that are drawn anew. Of the others, one lives at a time.
  bool has_passing_line = false;
  for (const Cause cause : {Cause::beam, Cause::pointing, Cause::angle, Cause::polarisation}) {
    const bool stays = mission.many_realisations && (cause == Cause::pointing || cause == Cause::angle);
    if (lines && on.has(cause) && (stays || !std::exchange(has_passing_line, true)))
      add_errors(Causes::only(cause));
  }
}

double OpticsLoad::ideal_bytes(double samples) const {
  return sky_bytes_ + ideal_.most_bytes(samples, false);
}

double OpticsLoad::kept_bytes(double samples, bool replays) const {
  double bytes = sky_bytes_ + (replays ? ideal_.kept_bytes(samples, false) : 0);
  for (const Part& part : parts_) bytes += part.load.kept_bytes(samples, part.again);
  return bytes;
}

double OpticsLoad::passing_bytes(double samples) const {
  double bytes = 0;
  for (const auto& [load, again] : parts_)
    bytes = std::max(bytes, load.most_bytes(samples, again) - load.kept_bytes(samples, again));
  return bytes;
}

}  // namespace ringscan
