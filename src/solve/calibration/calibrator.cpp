#include "solve/calibration/calibrator.hpp"

#include "base/timer.hpp"
#include "solve/calibration/calibration_fit.hpp"
#include "solve/calibration/fit_failure.hpp"
#include "solve/calibration/mode_probe.hpp"

namespace ringscan {
namespace {

using FitStage = CalibrationFit::Stage;

// The matrices of a sketch of this size take about 5 GB.
constexpr int64_t kMostSketchColumns = 12002;

class SolarDipole final : public SourceFilter {
 public:
  SolarDipole(SampleSource& source, Housekeeping& housekeeping)
      : SourceFilter(source), housekeeping_(housekeeping) {}

  Values values(std::size_t segment) override {
    values_.assign(timeline().samples_of(segment).size(), 0);
    housekeeping_.add_dipole_to(segment, {.solar = true}, values_);
    return SegmentValues<double>{values_};
  }

 private:
  Housekeeping& housekeeping_;
  Array<double> values_;
};

bool sketch_fits(const CalibrationOptions& options, int64_t detectors, int64_t periods) {
  return TemplateSketch::columns(detectors, periods, options.additive_per_detector()) <= kMostSketchColumns;
}

std::vector<PendingFit> those_at(FitStage stage, std::vector<PendingFit> fits) {
  std::erase_if(fits, [&](const PendingFit& fit) { return fit->stage() != stage; });
  return fits;
}

std::vector<MappedStreams> streams_of(const std::vector<PendingFit>& fits) {
  std::vector<MappedStreams> members;
  members.reserve(fits.size());
  for (const PendingFit& fit : fits) members.push_back({fit->streams, fit->work});
  return members;
}

}  // namespace

Calibrator::Calibrator(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions options,
                       Housekeeping& housekeeping)
    : model_(map_maker, mapping, std::move(options), housekeeping), corrected_(model_), weighed_(model_) {
  if (!sketch_fits(model_.options, detectors(), model_.gain_count() / detectors())) {
    throw CollectiveError(InputError(
        "the gains and templates of {} detectors are too many to fit together; use fewer detectors or "
        "destripe.template_harmonics",
        detectors()));
  }
}

bool Calibrator::can_fit(const CalibrationOptions& options, int64_t detectors) {
  return sketch_fits(options, detectors, options.calibrates() ? INT64_MAX : 0);
}

double Calibrator::bytes(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                         double periods) {
  const TableLoad& table = load.crossings;
  const bool streamed = load.layout == CrossingLayout::streamed;
  const auto whole_detectors = static_cast<int64_t>(detectors), whole_periods = static_cast<int64_t>(periods);
  const int64_t own_additive = options.additive_per_detector();
  const double groups = detectors * TemplateSketch::groups_per_detector(whole_detectors, whole_periods);
  const double additive = detectors * own_additive;
  const double map = load.map.stokes * load.map.pixels, slot_sky = table.stokes * table.slots;
  const double segment = table.samples / std::max(load.segments, 1.0), kept = streamed ? 0 : table.samples;

  // One sketch is made at a time, and it has the columns of one segment at hand.
  const double per_pixel =
      (5 + 2 * additive + 4 * std::min(groups, table.cells / table.pixels)) / std::min(2, table.ranks);
  const double sketch = Sketch::bytes(TemplateSketch::columns(whole_detectors, whole_periods, own_additive),
                                      per_pixel, table.pixels * table.ranks, table.samples * table.ranks) +
                        sizeof(double) * (2 * own_additive + 12) * segment;
  const double dipole =
      options.calibrates() ? ScanDipole::kBytesPerKeptSample * kept + sizeof(double) * map : 0;

  // A member has two maps, and the vectors of the present round and of the first.
  const double baselines = load.baselines / table.ranks;
  const double member = CorrectedStreams::kBytesPerKeptSample * kept +
                        sizeof(double) * (2 * map + 5 * baselines + 2 * load.amplitudes + segment);
  // Each companion adds its curvature, and a sky in the slots for a shared pass or for the probes of its
  // errors.
  const double companion = (options.calibrates() ? std::pow(groups + additive, 2) + map + 4 * baselines : 0) +
                           (options.calibrates() + streamed) * slot_sky;
  return sketch + dipole + load.batch * member + sizeof(double) * (load.batch - 1) * companion;
}

SampleSource& Calibrator::correcting(SampleSource& source) {
  corrected_.follow(source);
  return corrected_;
}

std::vector<PendingFit> Calibrator::fit_together(std::span<const Replay> batch, double white_level,
                                                 bool with_errors, const Reweigh& reweigh) {
  const StageTimer timer("calibration");
  std::vector<PendingFit> fits;
  for (const Replay& replay : batch)
    fits.push_back(
        std::make_shared<CalibrationFit>(model_, replay, FitRequest{white_level, with_errors, reweigh}));
  run_rounds(fits);
  return fits;
}

Calibration Calibrator::finish(PendingFit&& pending, Destriping& work) {
  const PendingFit fit = std::move(pending);
  const StageTimer timer("calibration");
  const auto adopt_weights_of_fit = [&] {
    weighed_.follow(fit->streams.start_raw_pass());
    adopt_weights(fit->gains_in_weights(), weighed_, fit->request.reweigh);
  };
  while (fit->stage() == FitStage::wants_weights) {
    fit->resume_with_own_weights();
    adopt_weights_of_fit();
    run_rounds({fit});
  }
  if (fit->failure) std::rethrow_exception(fit->failure);
  if (fit->gains_in_weights() != model_.gains_in_weights) adopt_weights_of_fit();

  Calibration found = fit->deliver(work);
  if (model_.gains && options().subtracted != SubtractedDipole::dipole)
    add_solar_dipole(fit->streams, work.destriped);
  corrected_.corrections = std::move(fit->streams.corrections);
  return found;
}

void Calibrator::forget_weights(SampleSource& source, const Reweigh& reweigh) {
  adopt_weights(std::vector<double>(model_.gain_count(), 1), source, reweigh);
}

void Calibrator::adopt_weights(const std::vector<double>& gains, SampleSource& weighed,
                               const Reweigh& reweigh) {
  model_.gains_in_weights = gains;
  reweigh(weighed);
  model_.list_templates();
  solar_dipole_ = {};
}

void Calibrator::run_rounds(const std::vector<PendingFit>& fits) {
  for (std::vector<PendingFit> running = fits; !(running = those_at(FitStage::running, running)).empty();) {
    running.front()->round() == 1 ? map_first_round(running) : map_later_round(running);
    // A sketch is large, so a fit that needs one has a pass to itself.
    std::vector<PendingFit> together;
    for (const PendingFit& fit : those_at(FitStage::running, running))
      fit->needs_sketch() ? take_steps({fit}) : together.push_back(fit);
    take_steps(together);
  }
  std::vector<ProbedFit> probed;
  for (const PendingFit& fit : those_at(FitStage::settled, fits)) {
    if (model_.gains && fit->request.with_errors && fit->request.white_level != 0)
      probed.push_back({{fit->streams, fit->work}, fit->curvature(), fit->failure});
  }
  measure_loose_modes(model_, probed);
}

// A first solve that fails is the fault of the settings, so it ends the whole batch.
void Calibrator::map_first_round(const std::vector<PendingFit>& fits) {
  model_.residuals.bin(streams_of(fits));
  std::vector<PendingFit> with_levels;
  for (const PendingFit& fit : fits) {
    ZeroLevels& levels = fit->streams.corrections.levels;
    levels = find_zero_levels(model_.map_maker, model_.offsets, fit->work);
    if (levels.mean != 0) with_levels.push_back(fit);
  }
  model_.residuals.bin(streams_of(with_levels));
  model_.residuals.destripe(streams_of(fits));
}

void Calibrator::map_later_round(const std::vector<PendingFit>& fits) {
  const std::vector<std::exception_ptr> failures = model_.residuals.fit_each(streams_of(fits));
  for (std::size_t k = 0; k < fits.size(); ++k) fits[k]->failure = failures[k];
}

void Calibrator::take_steps(const std::vector<PendingFit>& fits) {
  std::vector<MisfitMeter> meters;
  meters.reserve(fits.size());
  for (const PendingFit& fit : fits)
    meters.emplace_back(model_, fit->needs_sketch() ? nullptr : &fit->curvature());
  model_.residuals.for_each(
      streams_of(fits), [&](std::size_t member, const FittedSegment& fitted) { meters[member].add(fitted); });
  for (std::size_t k = 0; k < fits.size(); ++k) {
    try {
      fits[k]->end_round(meters[k]);
    } catch (const FitFailure&) {
      fits[k]->failure = std::current_exception();
    }
  }
}

void Calibrator::add_solar_dipole(SampleSource& placements, SkyMap& map) {
  if (model_.comm().any(solar_dipole_.values.size() != map.values.size())) {
    SolarDipole source(placements, model_.housekeeping);
    solar_dipole_ = model_.map_maker.average(source);
  }
  std::ranges::transform(map.values, solar_dipole_.values, map.values.begin(), std::plus());
}

}  // namespace ringscan
