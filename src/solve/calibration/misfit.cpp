#include "solve/calibration/misfit.hpp"

namespace ringscan {

void add_projections(CalibrationModel& model, const FittedSegment& fitted, bool with_sky_additive,
                     Projections& projections) {
  const std::span weights = fitted.weights;
  const std::span sky = fitted.sky, residual = fitted.residual;
  const std::span dipole = model.gains ? model.dipole.of(fitted.number) : sky;
  for (const StretchPart& part : model.sums.parts_of(fitted.number)) {
    const int64_t gain = model.sums.stretches[part.stretch].gain;
    for_each_baseline(model.timeline, part, [&](int64_t baseline, Slab samples) {
      const PairSums pair = sums_of_pair(weights, sky, dipole, samples);
      projections.sky_baselines[baseline] = pair.x;
      projections.sky_squares[gain] += pair.xx;
      projections.sky_dipole[gain] += model.gains ? pair.xy : 0;
    });
    const PairSums with_sky = sums_of_pair(weights, residual, sky, part.samples);
    projections.squares += with_sky.xx;
    if (model.gains)
      projections.gradient[gain] += with_sky.xy + sums_of_pair(weights, residual, dipole, part.samples).xy;
  }
  if (model.additive_count() == 0) return;
  const auto project = [&](std::span<double> series, std::span<double> sums) {
    std::ranges::transform(series, weights, series.begin(), std::multiplies());
    model.additive.project(fitted.number, series, sums);
  };
  project(residual, as_span(projections.gradient).subspan(model.gain_count()));
  if (with_sky_additive) project(sky, as_span(projections.sky_additive));
}

Misfit misfit_of(CalibrationModel& model, Projections projections) {
  const ScanSums& scan = model.sums;
  Misfit misfit{.gradient = std::move(projections.gradient),
                .sky_projections = std::move(projections.sky_additive),
                .gain_squares = projections.sky_squares + 2 * projections.sky_dipole,
                .solar = {0, projections.sky_dipole.sum(), projections.sky_squares.sum()},
                .sky_baselines = std::move(projections.sky_baselines)};
  for (const GainStretch& stretch : scan.stretches) {
    misfit.gain_squares[stretch.gain] += stretch.weight * stretch.dipole_squares;
    misfit.solar.dipole_squares += stretch.weight * stretch.dipole_squares;
    misfit.solar.samples += stretch.samples;
  }
  misfit.signal = misfit.gain_squares.sum();
  model.for_each_level([&](const OffsetLevel& level) {
    const double sky = as_vector(misfit.sky_baselines, level.baselines).sum();
    const double dipole = level.sum_of(scan.dipole);
    misfit.solar.remove_level(level.weight, dipole, sky);
    if (!level.is_free) return;
    misfit.gain_squares[level.gain] -= (sky + dipole) * (sky + dipole) / level.weight;
    model.columns->for_each_amplitude(level.detector, [&](int64_t column, int64_t amplitude) {
      misfit.sky_projections[amplitude] -= level.sum_of_column(column) * sky / level.weight;
    });
  });

  const Comm& comm = model.comm();
  for (DenseVector* sums : {&misfit.gradient, &misfit.sky_projections, &misfit.gain_squares})
    comm.combine(as_span(*sums));
  combine_sums(comm, std::span(&misfit.solar, 1));
  misfit.signal = comm.sum(misfit.signal);
  // Under a prior the offsets may outnumber the samples, but they do not take up all of their freedom.
  const double samples = misfit.solar.samples;
  const double unknowns = model.sky_unknowns() + static_cast<double>(model.map_maker.offsets().total_count());
  misfit.variance =
      std::max(comm.sum(projections.squares), 0.0) / std::max({samples - unknowns, samples / 10, 1.0});
  return misfit;
}

}  // namespace ringscan
