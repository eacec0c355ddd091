#include "calibration/calibrator.hpp"

#include "calibration/quasi_newton.hpp"
#include "core/timer.hpp"

namespace ringscan {
namespace {

constexpr int kMostRounds = 100;
constexpr double kFarStep = 0.2;  // Of a gain.
constexpr int kMostSketchColumns = 12000;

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

int64_t count_detectors(const Comm& comm, const Timeline& timeline) {
  return comm.max(timeline.segments.empty()
                      ? 0
                      : std::ranges::max(timeline.segments, {}, &Segment::detector).detector + 1);
}

// Counts the slots that arrive at each owner once.
double count_observed(ScanTables& tables) {
  const PixelRoutes& routes = tables.binners().back().table();
  std::vector<bool> seen(routes.pixels.size());
  for (const int32_t pixel : routes.arriving_pixel) seen[pixel] = true;
  return tables.comm().sum(static_cast<double>(std::count(seen.begin(), seen.end(), true)));
}

CollectiveError lacks_dipole(const std::string& symptom) {
  return CollectiveError(
      InputError("calibrate.period_days: {}. The streams must hold the solar and the orbital "
                 "dipole, with their sign and in their stated unit",
                 symptom));
}

CollectiveError runs_off(Gains& gains, int64_t number) {
  return lacks_dipole(
      fmt::format("the gain of detector {} in period {}, both counted from 0, runs off to {:.3g}",
                  number / gains.periods(), number % gains.periods(), gains.values()[number]));
}

std::vector<SharedTemplate*> those_present(std::vector<SharedTemplate*> templates) {
  std::erase(templates, nullptr);
  return templates;
}

}  // namespace

Calibrator::Calibrator(MapMaker& map_maker, const MapMakerOptions& mapping, CalibrationOptions options,
                       Housekeeping& housekeeping)
    : map_maker_(map_maker),
      options_(std::move(options)),
      housekeeping_(housekeeping),
      timeline_(map_maker.tables().timeline()),
      mapping_{mapping.method, mapping.weights, mapping.solver, mapping.max_condition, {}, mapping.prior},
      detectors_(count_detectors(map_maker.comm(), timeline_)),
      observed_pixels_(count_observed(map_maker.tables())),
      offsets_(map_maker.comm(), timeline_, mapping),
      pickup_(options_.rotors.empty()
                  ? nullptr
                  : std::make_unique<PickupTemplates>(timeline_, housekeeping, detectors_, options_)),
      gains_(options_.calibrates() ? std::make_unique<Gains>(map_maker.comm(), timeline_, housekeeping,
                                                             detectors_, options_.period_s)
                                   : nullptr),
      streams_(timeline_, housekeeping, options_, those_present({pickup_.get(), gains_.get()})),
      residuals_(map_maker) {
  if ((gains_ ? 3 * gains_->groups() : 0) + (pickup_ ? 2 * pickup_->size() : 0) > kMostSketchColumns) {
    throw CollectiveError(InputError(
        "the gains and templates of {} detectors are too many to fit together; use fewer detectors or "
        "destripe.template_harmonics",
        detectors_));
  }
  const auto is_demodulated = [](const Segment& segment) { return segment.stream > 0; };
  if (pickup_ && map_maker.comm().any(std::ranges::any_of(timeline_.segments, is_demodulated)))
    throw CollectiveError(InputError("destripe.templates needs streams that have not been demodulated"));
}

double Calibrator::bytes(const CalibrationOptions& options, const MappingLoad& load, double detectors,
                         double periods) {
  const TableLoad& table = load.crossings;
  const double groups = std::min(detectors * periods, std::max<double>(detectors, Gains::kMostGroups));
  const double of_pickup = 4.0 * options.harmonics * static_cast<double>(options.rotors.size()) * detectors;
  const double pixels = table.pixels * table.ranks, cells = table.cells / table.pixels;
  const double per_pixel = (5 + of_pickup + 4 * std::min(groups, cells)) / std::min(2, table.ranks);
  const double held = load.layout == CrossingLayout::streamed
                          ? 0
                          : CorrectedStreams::held_bytes(options.calibrates()) * table.samples;
  return held + sizeof(double) * (3 * load.map.stokes * load.map.pixels + 4 * load.baselines / table.ranks) +
         Sketch::bytes(3 * groups + of_pickup, per_pixel, pixels, table.samples * table.ranks);
}

SampleSource& Calibrator::correcting(SampleSource& source) {
  streams_.follow(source);
  return streams_;
}

Calibration Calibrator::fit(const Replay& replay, double white_level, Destriping& work, bool with_errors) {
  const StageTimer timer("calibration");
  map_maker_.layout() == CrossingLayout::streamed ? streams_.follow(replay)
                                                  : streams_.hold(map_maker_.comm(), replay());
  for (SharedTemplate* each : those_present({gains_.get(), pickup_.get()})) each->reset();
  curvature_.reset();
  QuasiNewton search;

  for (int round = 1; round <= kMostRounds; ++round) {
    round_.equations.warm = round > 1;
    round == 1 ? map_first_round() : residuals_.fit(streams_, round_);
    // Only the solve from nothing tells how well the baselines are posed.
    if (round == 1) work.equations = round_.equations;

    const Misfit misfit = measure_misfit(white_level);
    std::vector<double> step = search.step(
        misfit.gradient, [this](const std::vector<double>& each) { return curvature_->step(each); });
    // It ends once the step is a few percent of an error, or without noise is lost in rounding.
    const double rounding = std::pow(std::max(1e-7, mapping_.solver.tolerance), 2) * misfit.signal;
    if (map_maker_.comm().max(dot_product(step, misfit.gradient)) <= 1e-3 * misfit.variance + rounding) {
      work.destriped = round_.destriped;
      work.baselines = round_.baselines;
      restore_levels(work);
      if (gains_ && with_errors && white_level != 0) measure_loose_modes();
      if (gains_ && options_.subtracted != Subtracted::dipole) add_solar_dipole(work.destriped);
      const bool measured = std::isnan(white_level);
      return results(round, measured ? misfit.variance : white_level * white_level, measured);
    }
    // The gains' templates change with the gains.
    const std::span of_gains = std::span(step).first(gains_ ? gains_->size() : 0);
    const bool far = std::ranges::any_of(of_gains, [](double change) { return std::abs(change) > kFarStep; });
    take_step(std::move(step));
    if (!far) continue;
    curvature_.reset();
    search = {};
  }
  throw CollectiveError(Failure(
      "the gains and templates did not converge in {} rounds. A lower solver.tolerance, longer baselines, "
      "a longer calibrate.period_days or fewer destripe.template_harmonics may help",
      kMostRounds));
}

void Calibrator::map_first_round() {
  streams_.levels = {};
  streams_.start_pass();
  map_maker_.bin(streams_, 1, round_);
  streams_.levels = ZeroLevels(map_maker_, mapping_, detectors_, round_);
  streams_.levels.mean != 0 ? residuals_.fit(streams_, round_) : map_maker_.destripe({&round_, 1});
}

void Calibrator::restore_levels(Destriping& work) {
  const double mean = streams_.levels.mean;
  const auto& of_baseline = streams_.levels.of_baseline;
  for (int64_t p = 0; p < work.destriped.pixels.size(); ++p) work.destriped.at(p) += mean;
  for (std::size_t k = 0; k < timeline_.segments.size() && !of_baseline.empty(); ++k) {
    means_.assign(timeline_.samples_of(k).size(), 1);
    if (gains_) gains_->correct(k, means_);
    timeline_.for_each_baseline(k, [&](int64_t baseline, Slab samples) {
      work.baselines[baseline] += (of_baseline[baseline] - mean) * means_[samples.begin];
    });
  }
}

void Calibrator::take_step(std::vector<double> step) {
  const int64_t count = gains_ ? gains_->size() : 0;
  if (gains_) {
    gains_->move(std::span(step).first(count));
    std::vector<double>& gains = gains_->values();
    double sum = 0, fixed = 0;
    for (int64_t i = 0; i < count; ++i) {
      sum += curvature_->unfixed()[i] ? 0 : gains[i];
      fixed += curvature_->unfixed()[i] ? 0 : 1;
    }
    for (int64_t i = 0; i < count; ++i)
      gains[i] = curvature_->unfixed()[i] ? 1 : gains[i] * (curvature_->fixes_scale() ? 1 : fixed / sum);
    const auto lost = std::ranges::find_if(gains, [](double gain) { return !(gain > 1e-4 && gain < 1e4); });
    if (lost != gains.end()) throw runs_off(*gains_, lost - gains.begin());
    // The pickup is taken out before the gains.
    for (int64_t k = 0; pickup_ && k < pickup_->size(); ++k) {
      const auto own = gains.begin() + k / pickup_->per_detector() * gains_->periods();
      step[count + k] *=
          std::accumulate(own, own + gains_->periods(), 0.0) / static_cast<double>(gains_->periods());
    }
  }
  if (pickup_) pickup_->move(std::span(step).subspan(count));
}

// Without a dipole, the map comes to cancel the one that was subtracted, or a gain falls until it is lost.
void Calibrator::require_dipole(double share_seen) const {
  const std::vector<bool>& unfixed = curvature_->unfixed();
  if (share_seen < 0.25 && std::ranges::count(unfixed, false) == 0)
    throw lacks_dipole("too little of the dipole is seen to fix any gain");
  for (int64_t i = 0; i < gains_->size(); ++i) {
    if (unfixed[i] && std::abs(gains_->values()[i] - 1) >= kFarStep) throw runs_off(*gains_, i);
  }
}

void Calibrator::measure_loose_modes() {
  constexpr int kMostModes = 3;
  ModeProbe probe(map_maker_, residuals_, streams_, offsets_, those_present({gains_.get(), pickup_.get()}));
  for (int k = 0; k < kMostModes; ++k) {
    std::vector<double> mode = curvature_->loosest_mode();
    map_maker_.comm().broadcast(mode);
    if (mode.empty()) return;
    curvature_->replace(mode, probe.measure(mode, round_));
  }
}

Calibrator::Misfit Calibrator::measure_misfit(double white_level) {
  const Comm& comm = map_maker_.comm();
  const int64_t gain_count = gains_ ? gains_->size() : 0, pickup_count = pickup_ ? pickup_->size() : 0;
  const int first_pickup = gains_ ? gains_->columns() : 0,
            columns = first_pickup + (pickup_ ? pickup_->columns() : 0);
  std::optional<Sketch> sketch;
  if (!curvature_) {
    sketch.emplace(map_maker_.tables(), columns, observed_pixels_);
    if (gains_) gains_->start_sketch();
    if (pickup_) pickup_->start_sketch();
  }
  Misfit misfit{std::vector<double>(gain_count + pickup_count, 0), std::vector<double>(pickup_count, 0)};
  const bool may_take = pickup_ && (!curvature_ || curvature_->taken_modes().rows > 0);
  double squares = 0, signal = 0, dipole = 0, weight = 0, samples = 0;

  residuals_.for_each(streams_, round_, [&](const FittedSegment& fitted) {
    const std::span weights = fitted.weights;
    const std::span sky = fitted.sky, residual = fitted.residual;
    if (may_take) {
      means_.resize(sky.size());
      offsets_.find_means(fitted.number, weights, sky, means_);
      for (std::size_t i = 0; i < sky.size(); ++i) means_[i] = weights[i] * (sky[i] - means_[i]);
      pickup_->project(fitted.number, means_, misfit.sky_projections);
    }
    if (gains_) std::ranges::transform(sky, streams_.dipole(), sky.begin(), std::plus());
    for (std::size_t i = 0; i < streams_.dipole().size() && sketch; ++i)
      dipole += weights[i] * streams_.dipole()[i] * streams_.dipole()[i];
    for (std::size_t i = 0; i < sky.size(); ++i) {
      squares += weights[i] * residual[i] * residual[i];
      signal += weights[i] * sky[i] * sky[i];
      weight += weights[i];
      samples += weights[i] > 0 ? 1 : 0;
      residual[i] *= weights[i];
    }
    if (gains_) gains_->project(fitted, misfit.gradient);
    if (pickup_) pickup_->project(fitted, std::span(misfit.gradient).subspan(gain_count));
    if (!sketch) return;
    std::vector<Columns> blocks;
    if (pickup_) blocks.push_back(pickup_->sketch(fitted, offsets_, first_pickup));
    gains_ ? gains_->sketch(fitted, offsets_, blocks, columns, *sketch)
           : sketch->add(fitted.view, weights, {0, std::ssize(weights)}, blocks);
  });

  comm.combine(misfit.gradient);
  comm.combine(misfit.sky_projections);
  samples = comm.sum(samples);
  const double unknowns =
      timeline_.stokes() * observed_pixels_ + static_cast<double>(map_maker_.offsets().size());
  misfit.variance = comm.sum(squares) / std::max({samples - unknowns, samples / 10, 1.0});
  misfit.signal = comm.sum(signal);
  if (pickup_) {
    const double mean_square =
        dot_product(pickup_->values(), pickup_->values()) / static_cast<double>(2 * detectors_);
    misfit.signal += comm.sum(weight) * mean_square;
  }
  if (sketch) {
    if (gains_) gains_->finish_sketch();
    curvature_.emplace(comm, std::move(*sketch).finish(), gains_.get(), pickup_.get(),
                       std::isnan(white_level) ? misfit.variance : white_level * white_level);
    if (gains_) require_dipole(misfit.signal / comm.sum(dipole));
  }
  if (may_take) curvature_->add_taken(misfit.sky_projections, std::span(misfit.gradient).subspan(gain_count));
  return misfit;
}

void Calibrator::add_solar_dipole(SkyMap& map) {
  if (map_maker_.comm().any(solar_dipole_.values.size() != map.values.size())) {
    SolarDipole source(streams_, housekeeping_);
    solar_dipole_ = map_maker_.average(source);
  }
  std::ranges::transform(map.values, solar_dipole_.values, map.values.begin(), std::plus());
}

Calibration Calibrator::results(int rounds, double variance, bool measured) {
  Calibration found{.rounds = rounds, .taken_modes = curvature_->taken_modes()};
  if (pickup_) found.pickup = pickup_->values();
  if (!gains_) return found;
  found.period_edges_s = gains_->edges_s();
  found.gains = gains_->values();
  found.gain_errors = curvature_->gain_errors(variance);
  found.scale_error = curvature_->scale_error(variance);
  for (std::size_t i = 0; i < found.gains.size(); ++i) {
    // A stated E is that of the raw streams, and a measured one that of the corrected ones.
    if (measured) found.gain_errors[i] *= found.gains[i];
    if (curvature_->unfixed()[i]) found.gains[i] = NAN;
  }
  return found;
}

}  // namespace ringscan
