#pragma once

#include "io/output/checkpoint.hpp"
#include "support/files.hpp"

namespace ringscan::test {

/// Returns the checkpoint of a polarised Monte Carlo on 12 pixels. Realisation r has the chi2 ratios r and
/// 10 r, and adds (k + 1) r i to element i of the whole map of sum k.
inline Checkpoint made_up_run(Slab requested, const std::vector<int64_t>& finished) {
  Checkpoint run;
  run.header = {{GridKind::healpix, 1, Frame::galactic},
                TemperatureScale::rayleigh_jeans,
                "[mc]\nfirst = 0\ncount = 1\n"};
  run.identity.set("run.seed", "7");
  run.description.set_count("solver/iterations", 20 - requested.begin);
  run.description.set("solver/residual", 1e-9 * static_cast<double>(requested.end));
  run.requested = requested;

  const Slab pixels = world().slab_of(12);
  const auto ramp = [&](int components, double step) {
    SkyMap map{run.header.grid, pixels, components, {}};
    for (int64_t i = pixels.begin * components; i < pixels.end * components; ++i)
      map.values.push_back(step * static_cast<double>(i));
    return map;
  };
  run.hits = ramp(1, 2);
  run.sensitivity = ramp(3, 0.5);
  run.sky = ramp(3, 0.1);

  Ensemble& ensemble = run.ensemble;
  ensemble.pixels = pixels;
  ensemble.components = 3;
  if (finished.empty()) return run;
  ensemble.estimator_names = {"chi2_total", "chi2_destriped", "residual_white_uk", "stripes_total_uk",
                              "stripes_destriped_uk"};
  double sum = 0;
  for (const int64_t realisation : finished) {
    const auto value = static_cast<double>(realisation);
    ensemble.estimators[realisation] = {value, 10 * value, 3, 2, 1};
    sum += value;
  }
  for (int k = 0; k < Ensemble::kSums; ++k) ensemble.sums[k] = ramp(3, (k + 1) * sum).values;
  return run;
}

}  // namespace ringscan::test
