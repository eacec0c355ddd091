#include "solve/calibration/calibration_model.hpp"

#include <numeric>

#include "solve/calibration/pickup_template.hpp"

namespace ringscan {
namespace {

int64_t count_detectors(const Comm& comm, const Timeline& timeline) {
  return comm.max(timeline.segments.empty()
                      ? 0
                      : std::ranges::max(timeline.segments, {}, &Segment::detector).detector + 1);
}

// A pixel arrives at its owner once from each rank that touches it, and must count only once.
double count_observed_pixels(ScanTables& tables) {
  const PixelRoutes& routes = tables.binners().back().table();
  std::vector<bool> seen(routes.pixels.size());
  for (const int32_t pixel : routes.arriving_pixel) seen[pixel] = true;
  return tables.comm().sum(static_cast<double>(std::count(seen.begin(), seen.end(), true)));
}

std::vector<double> sum_detector_weights(const CalibrationModel& model) {
  std::vector<double> weights(model.detectors, 0);
  const auto of_baselines = model.map_maker.offsets().weights().begin();
  for (const Segment& segment : model.timeline.segments) {
    weights[segment.detector] +=
        std::reduce(of_baselines + segment.baselines.begin, of_baselines + segment.baselines.end);
  }
  model.comm().combine(weights);
  return weights;
}

}  // namespace

CalibrationModel::CalibrationModel(MapMaker& map_maker, const MapMakerOptions& mapping,
                                   CalibrationOptions chosen, Housekeeping& housekeeping)
    : map_maker(map_maker),
      housekeeping(housekeeping),
      options(std::move(chosen)),
      timeline(map_maker.tables().timeline()),
      tolerance(mapping.solver.tolerance),
      detectors(count_detectors(comm(), timeline)),
      observed_pixels(count_observed_pixels(map_maker.tables())),
      states_noise_levels(comm().any(
          std::ranges::any_of(map_maker.tables().segment_sigmas(), [](double sigma) { return sigma != 1; }))),
      offsets(comm(), timeline, mapping),
      dipole(timeline, housekeeping),
      residuals(map_maker),
      gains(options.calibrates()
                ? std::make_unique<GainTemplate>(comm(), timeline, detectors, options.period_s)
                : nullptr),
      gains_in_weights(gain_count(), 1) {
  // Demodulation moves the pickup to other frequencies than the rotors' harmonics.
  const auto is_demodulated = [](const Segment& segment) { return segment.stream > 0; };
  if (!options.rotors.empty() && comm().any(std::ranges::any_of(timeline.segments, is_demodulated)))
    throw CollectiveError(InputError("destripe.templates needs streams that have not been demodulated"));
  list_templates();
}

void CalibrationModel::list_templates() {
  const std::vector<double> detector_weights = sum_detector_weights(*this);
  additive_list.clear();
  // Another additive template takes a line here, and a term in `CalibrationOptions::additive_per_detector`.
  if (!options.rotors.empty())
    additive_list.push_back(
        {std::make_unique<PickupTemplate>(timeline, housekeeping, options, detector_weights), 2});

  std::vector<Template*> models;
  detector_of_additive.clear();
  for (AdditiveTemplate& each : additive_list) {
    const int64_t count = std::ssize(each.model->weights());
    each.amplitudes = {additive_count(), additive_count() + count};
    for (int64_t k = 0; k < count; ++k) detector_of_additive.push_back(k * detectors / count);
    models.push_back(each.model.get());
  }
  additive = TemplateStack(models);
  if (gains) models.insert(models.begin(), gains.get());
  templates = TemplateStack(models);
}

}  // namespace ringscan
