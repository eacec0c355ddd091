#include "solve/calibration/misfit.hpp"

namespace ringscan {

MisfitMeter::MisfitMeter(CalibrationModel& model, const Curvature* curvature)
    : model_(model),
      projects_sky_(model.additive_count() > 0 &&
                    (curvature == nullptr || curvature->taken_modes().rows() > 0)),
      matches_dipole_(model.gains && (curvature == nullptr || !curvature->fixes_scale())),
      sums_{DenseVector::Zero(model.gain_count() + model.additive_count()),
            DenseVector::Zero(model.additive_count())} {
  if (curvature == nullptr) sketch.emplace(model);
}

void MisfitMeter::add(const FittedSegment& fitted) {
  const std::span weights = fitted.weights;
  const std::span sky = fitted.sky, residual = fitted.residual;
  if (projects_sky_) {
    varying_sky_.resize(sky.size());
    model_.offsets.find_means(fitted.number, weights, sky, varying_sky_);
    for (std::size_t i = 0; i < sky.size(); ++i) varying_sky_[i] = weights[i] * (sky[i] - varying_sky_[i]);
    model_.additive.project(fitted.number, std::span(varying_sky_), as_span(sums_.sky_projections));
  }
  if (matches_dipole_) sums_.solar.add(model_, fitted.number, weights, sky);
  if (model_.gains) {
    std::ranges::transform(sky, model_.dipole.of(fitted.number), sky.begin(), std::plus());
    model_.gains->linearise_about(sky);
  }
  squares_ += as_vector(weights).dot(as_vector(residual).cwiseAbs2());
  sums_.signal += as_vector(weights).dot(as_vector(sky).cwiseAbs2());
  samples_ += static_cast<double>((as_vector(weights).array() > 0).count());
  std::ranges::transform(residual, weights, residual.begin(), std::multiplies());
  model_.templates.project(fitted.number, residual, as_span(sums_.gradient));
  if (sketch) sketch->add(fitted);
}

Misfit MisfitMeter::total() {
  const Comm& comm = model_.comm();
  comm.combine(as_span(sums_.gradient));
  comm.combine(as_span(sums_.sky_projections));
  combine_sums(comm, std::span(&sums_.solar, 1));
  sums_.signal = comm.sum(sums_.signal);
  // Under a prior the offsets may outnumber the samples, but they do not take up all of their freedom.
  const double samples = comm.sum(samples_);
  const double unknowns =
      model_.sky_unknowns() + static_cast<double>(model_.map_maker.offsets().total_count());
  sums_.variance = comm.sum(squares_) / std::max({samples - unknowns, samples / 10, 1.0});
  return std::move(sums_);
}

}  // namespace ringscan
