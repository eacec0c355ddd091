#include "solve/calibration/mode_probe.hpp"

namespace ringscan {

ModeProbe::ModeProbe(MapMaker& map_maker, Residuals& residuals, CorrectedStreams& streams,
                     OffsetModel& offsets, std::vector<SharedTemplate*> templates)
    : map_maker_(map_maker),
      residuals_(residuals),
      streams_(streams),
      offsets_(offsets),
      templates_(std::move(templates)),
      slot_sky_(residuals.slot_sky()) {}

std::span<double> ModeProbe::series(std::size_t segment) {
  const std::span dipole = streams_.find_dipole(segment);
  sky_.resize(dipole.size());
  residuals_.scan(map_maker_.tables().crossings_of(streams_, segment), slot_sky_.data(), sky_);
  std::ranges::transform(sky_, dipole, sky_.begin(), std::plus());
  values_.assign(sky_.size(), 0);
  int64_t first = 0;
  for (SharedTemplate* each : templates_) {
    each->add(segment, mode_.subspan(first), sky_, values_);
    first += each->size();
  }
  return values_;
}

MeasuredMode ModeProbe::measure(std::span<const double> mode, Destriping& work) {
  constexpr double kRoughTolerance = 1e-5;
  mode_ = mode;
  work.equations.warm = false;
  work.equations.enough = kRoughTolerance;
  residuals_.fit(*this, work, Blame::streams);
  work.equations.enough = 0;

  MeasuredMode measured{std::vector<double>(mode.size(), 0)};
  StripeVariance stripes(offsets_);
  residuals_.for_each(*this, work, [&](FittedSegment fitted) {
    std::ranges::transform(fitted.residual, fitted.weights, fitted.residual.begin(), std::multiplies());
    fitted.sky = sky_;
    int64_t first = 0;
    for (SharedTemplate* each : templates_) {
      each->project(fitted, std::span(measured.image).subspan(first));
      first += each->size();
    }
    stripes.add(fitted.number, fitted.weights, fitted.residual);
  });
  map_maker_.comm().combine(measured.image);
  measured.stripes = stripes.total(map_maker_.comm());
  return measured;
}

}  // namespace ringscan
