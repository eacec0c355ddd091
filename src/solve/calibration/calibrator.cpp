#include "solve/calibration/calibrator.hpp"

#include "base/timer.hpp"
#include "solve/calibration/calibration_fit.hpp"
#include "solve/calibration/fit_failure.hpp"
#include "solve/calibration/mode_probe.hpp"
#include "solve/calibration/summing_pass.hpp"

namespace ringscan {
namespace {

using FitStage = CalibrationFit::Stage;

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

// Yields a source's first stream, and its second with the noise divided by the gains. The samples are placed
// as the calibrated ones are.
class RecordedAndWhite final : public SourceFilter {
 public:
  RecordedAndWhite(CalibrationModel& model, CalibrationFit& fit)
      : SourceFilter(fit.streams), model_(model), fit_(fit), source_(fit.replay()) {}

  Values values(std::size_t segment) override {
    if (!model_.gains || fit_.request.true_sky == nullptr) return source_.values(segment);
    const auto copy = [](auto stream, Array<double>& to) { to.assign(stream.begin(), stream.end()); };
    std::visit([&](const auto& sky) { copy(sky.first, sky_); }, fit_.request.true_sky->values(segment));
    std::visit([&](const auto& both) { copy(both.first, first_), copy(both.second, white_); },
               source_.values(segment));
    std::ranges::transform(white_, sky_, white_.begin(), std::minus());
    model_.gains->divide(segment, fit_.streams.corrections.gains, white_);
    std::ranges::transform(white_, sky_, white_.begin(), std::plus());
    return SegmentValues<double>{first_, white_};
  }

 private:
  CalibrationModel& model_;
  CalibrationFit& fit_;
  SampleSource& source_;
  Array<double> sky_, first_, white_;
};

// Yields the values of one source, placed and weighed by another.
class PlacedBy final : public SourceFilter {
 public:
  PlacedBy(SampleSource& placements, SampleSource& values) : SourceFilter(placements), values_(values) {}

  Values values(std::size_t segment) override { return values_.values(segment); }

 private:
  SampleSource& values_;
};

// The cells on the busiest rank. A baseline that passes a pixel again within a period makes no further one.
double expected_cells(const TableLoad& table, double detectors, double periods) {
  const double most = detectors * std::max(periods / table.ranks, 1.0) * table.slots;
  return -most * std::expm1(-table.cells / most);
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

struct Calibrator::Parts {
  CalibrationModel model;
  CorrectedStreams corrected{model}, weighed{model};
};

Calibrator::Calibrator(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions options,
                       Housekeeping& housekeeping)
    : parts_(new Parts{{map_maker, mapping, std::move(options), housekeeping}}),
      model_(parts_->model),
      corrected_(parts_->corrected),
      weighed_(parts_->weighed) {}

Calibrator::~Calibrator() = default;

const CalibrationOptions& Calibrator::options() const {
  return model_.options;
}

int64_t Calibrator::detectors() const {
  return model_.detectors;
}

bool Calibrator::replays_in_rounds() const {
  return !model_.has_cells && model_.map_maker.layout() == CrossingLayout::streamed;
}

bool Calibrator::can_fit(const CalibrationOptions& options, int64_t detectors) {
  constexpr double kMostBytes = 1e9;
  const auto additive = options.additive_per_detector();
  return Sketch::bytes(detectors, columns_per_detector(options.calibrates() ? 1 : 0, additive), 0) <
         kMostBytes;
}

bool Calibrator::sums_cells(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                            double periods) {
  const TableLoad& table = load.crossings;
  return load.amplitudes == 0 && load.own_tables == 0 &&
         cells_pay(options, table.stokes, load.layout,
                   std::min(table.cells, table.pixels * detectors * std::max(periods, 1.0)), table.samples);
}

double Calibrator::bytes(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                         double periods) {
  const TableLoad& table = load.crossings;
  const bool has_cells = sums_cells(options, load, detectors, periods);
  const bool replays = !has_cells && load.layout == CrossingLayout::streamed;
  const int64_t additive = options.additive_per_detector();
  const int64_t groups = groups_per_detector(std::llround(detectors), std::llround(periods));
  const double columns = columns_per_detector(groups, additive), stride = AdditiveColumns::padded(additive);
  const double map = load.map.stokes * load.map.pixels, slot_sky = table.stokes * table.slots;
  const double segment = table.samples / std::max(load.segments, 1.0),
               baselines = load.baselines / table.ranks;
  const double kept = has_cells || replays ? 0 : table.samples;
  const double cells = has_cells ? expected_cells(table, detectors, periods) : 0;

  // One sketch is made at a time. Each sketched pixel has the columns of the detectors and groups that see
  // it.
  const SketchShares shares(table.pixels * table.ranks, table.samples * table.ranks, detectors,
                            detectors * groups, additive);
  // Finding a block of columns takes as much memory as an entry and a half. A group has three columns, and
  // a probe only where gains share it.
  const double per_group = groups == 0 ? 0 : static_cast<double>(groups) < periods ? 9 : 4.5;
  const double entries =
      shares.of_pixels * (expected_cells(table, detectors, 1) * (columns - 3.0 * groups + 1.5) +
                          expected_cells(table, detectors, groups) * per_group + 5 * table.slots);
  const double scan = sizeof(SketchedSample) * shares.of_pixels * shares.of_their_samples * table.samples +
                      Sketch::bytes(detectors, columns, entries) +
                      bytes_per_cell(options, table.stokes) * cells +
                      sizeof(double) * ((stride + 12) * segment + (stride + 3) * baselines);
  const double dipole =
      options.calibrates() ? ScanDipole::kBytesPerKeptSample * kept + sizeof(double) * map : 0;

  // A member has two maps, and the vectors of the present round and of the first.
  const double member = CorrectedStreams::kBytesPerKeptSample * kept +
                        sizeof(double) * (2 * map + 6 * baselines + 2 * load.amplitudes + segment);
  // Each companion adds its cells, its curvature, and a sky in the slots for a shared pass or for the probes
  // of its errors.
  const double companion =
      sizeof(float) * 3 * table.stokes * cells +
      sizeof(double) * (options.calibrates() + replays) * slot_sky +
      (options.calibrates() ? Sketch::matrix_bytes(detectors, columns, groups + additive) +
                                  sizeof(double) * (map + 4 * baselines)
                            : 0);
  return scan + dipole + load.batch * member + (load.batch - 1) * companion;
}

SampleSource& Calibrator::correcting(SampleSource& source) {
  corrected_.follow(source);
  return corrected_;
}

PendingFit Calibrator::begin(const Replay& replay, FitRequest request) {
  const StageTimer timer("calibration");
  return std::make_shared<CalibrationFit>(model_, replay, std::move(request));
}

Calibration Calibrator::fit(const Replay& replay, double white_level, Destriping& work, bool with_errors,
                            const Reweigh& reweigh) {
  PendingFit pending = begin(replay, {white_level, with_errors, reweigh});
  fit_together({pending});
  return finish(std::move(pending), work);
}

Calibration Calibrator::finish(PendingFit&& pending, Destriping& work, SkyMap* true_sky) {
  const PendingFit fit = std::move(pending);
  const StageTimer timer("calibration");
  const auto adopt_weights_of_fit = [&] {
    weighed_.follow(fit->streams.raw_placements());
    adopt_weights(fit->gains_in_weights(), weighed_, fit->request.reweigh);
  };
  while (fit->stage() == FitStage::wants_weights) {
    fit->resume_with_own_weights();
    adopt_weights_of_fit();
    fit_together({fit});
  }
  if (fit->failure) std::rethrow_exception(fit->failure);
  if (fit->gains_in_weights() != model_.gains_in_weights) adopt_weights_of_fit();

  Calibration found = fit->deliver(work);
  if (model_.gains && options().subtracted != SubtractedDipole::dipole)
    add_solar_dipole(fit->streams, work.destriped);
  if (true_sky != nullptr)
    fit->has_recorded_cells() ? average_cells(*fit, work, *true_sky) : average_samples(*fit, work, *true_sky);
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
  weigh_stretches(model_);
  solar_dipole_ = {};
}

void Calibrator::fit_together(const std::vector<PendingFit>& fits) {
  const StageTimer timer("calibration");
  for (std::vector<PendingFit> running = fits; !(running = those_at(FitStage::running, running)).empty();) {
    for (const PendingFit& fit : running) fit->refresh_sums();
    running.front()->round() == 1 ? map_first_round(running) : map_later_round(running);
    take_steps(those_at(FitStage::running, running));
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
    if (levels.mean == 0) continue;
    fit->streams.sums.generation = 0;
    fit->refresh_sums();
    with_levels.push_back(fit);
  }
  model_.residuals.bin(streams_of(with_levels));
  model_.residuals.destripe(streams_of(fits));
}

void Calibrator::map_later_round(const std::vector<PendingFit>& fits) {
  const std::vector<std::exception_ptr> failures = model_.residuals.fit_each(streams_of(fits));
  for (std::size_t k = 0; k < fits.size(); ++k) fits[k]->failure = failures[k];
}

void Calibrator::take_steps(const std::vector<PendingFit>& fits) {
  std::vector<Projections> projections(model_.has_cells ? 0 : fits.size(), Projections(model_));
  if (!model_.has_cells) {
    model_.residuals.for_each(streams_of(fits), [&](std::size_t member, const FittedSegment& fitted) {
      const CalibrationFit& fit = *fits[member];
      const bool may_take_modes = fit.needs_sketch() || fit.curvature().taken_modes().rows() > 0;
      add_projections(model_, fitted, may_take_modes, projections[member]);
    });
  }
  const auto project_cells = [&](CalibrationFit& fit) {
    const SeenSky map = seen_sky(model_, model_.residuals.copy_slot_sky({fit.streams, fit.work}));
    return fit.streams.in_cells().project(map, fit.work.baselines);
  };
  for (std::size_t k = 0; k < fits.size(); ++k) {
    try {
      fits[k]->end_round(model_.has_cells ? project_cells(*fits[k]) : std::move(projections[k]));
    } catch (const FitFailure&) {
      fits[k]->failure = std::current_exception();
    }
  }
}

void Calibrator::add_solar_dipole(SampleSource& placements, SkyMap& map) {
  if (model_.comm().any(solar_dipole_.values.size() != map.values.size())) {
    SolarDipole source(placements, model_.housekeeping);
    const auto shares = [](const GainStretch& /*stretch*/) { return CellShares{.solar = 1}; };
    solar_dipole_ =
        model_.has_cells ? CellStream{model_, shares}.average() : model_.map_maker.average(source);
  }
  std::ranges::transform(map.values, solar_dipole_.values, map.values.begin(), std::plus());
}

void Calibrator::average_cells(CalibrationFit& fit, Destriping& work, SkyMap& true_sky) {
  const auto average = [&](auto shares_in) {
    return CellStream{model_, shares_in, &fit.streams.sums}.average();
  };
  // With gains, the cells' streams have lost the whole dipole.
  const SubtractedDipole lost = model_.gains ? options().subtracted : SubtractedDipole::dipole;
  work.total = average([&](const GainStretch& /*stretch*/) {
    return CellShares{
        {1}, lost == SubtractedDipole::none ? 1.0 : 0.0, lost == SubtractedDipole::orbital ? 1.0 : 0.0};
  });
  if (fit.request.true_sky == nullptr) return;
  true_sky = average([](const GainStretch& /*stretch*/) { return CellShares{{0, 0, 1}}; });
  work.white = average([&](const GainStretch& stretch) {
    const double share = model_.gains ? 1 / fit.streams.corrections.gains[stretch.gain] : 1;
    return CellShares{{0, share, 1 - share}};
  });
}

void Calibrator::average_samples(CalibrationFit& fit, Destriping& work, SkyMap& true_sky) {
  RecordedAndWhite recorded(model_, fit);
  Destriping of_streams, of_sky;
  std::vector<StreamToBin> to_bin{{recorded, fit.request.true_sky != nullptr ? 2 : 1, of_streams, true}};
  std::optional<PlacedBy> sky;
  if (fit.request.true_sky != nullptr)
    to_bin.push_back({sky.emplace(fit.streams, *fit.request.true_sky), 1, of_sky, true});
  model_.map_maker.bin(to_bin);
  if (sky) model_.map_maker.tables().normalise(of_streams.white);
  work.total = std::move(of_streams.total);
  work.white = std::move(of_streams.white);
  true_sky = std::move(of_sky.total);
}

}  // namespace ringscan
