#include "solve/calibration/calibrator.hpp"

#include "base/timer.hpp"
#include "solve/calibration/fit_failure.hpp"
#include "solve/calibration/quasi_newton.hpp"

namespace ringscan {
namespace {

constexpr int kMostRounds = 100;
// After a far step in a gain the curvature is out of date, and after a near one the gains can serve as
// weights.
constexpr double kFarStep = 0.2, kNearStep = 0.002;
// The linear model of a gain is trusted to about a factor of two.
constexpr double kLongestStep = 0.7;
// Each change of the weights or of the scale's source moves the gains a little, and so may call for another.
constexpr int kMostChanges = 3;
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

FitFailure lacks_dipole(const std::string& symptom) {
  return FitFailure(
      InputError("calibrate.period_days: {}. The streams must hold the solar and the orbital "
                 "dipole, with their sign",
                 symptom));
}

FitFailure runs_off(Gains& gains, int64_t number) {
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
      states_levels_(map_maker.comm().any(
          std::ranges::any_of(map_maker.tables().segment_sigmas(), [](double sigma) { return sigma != 1; }))),
      offsets_(map_maker.comm(), timeline_, mapping),
      pickup_(options_.rotors.empty()
                  ? nullptr
                  : std::make_unique<PickupTemplates>(timeline_, housekeeping, detectors_, options_)),
      gains_(options_.calibrates() ? std::make_unique<Gains>(map_maker.comm(), timeline_, housekeeping,
                                                             detectors_, options_.period_s)
                                   : nullptr),
      streams_(timeline_, housekeeping, options_, those_present({pickup_.get(), gains_.get()}), gains_.get()),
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

bool Calibrator::can_fit(const CalibrationOptions& options, int64_t detectors) {
  const int64_t groups = options.calibrates() ? std::max(detectors, Gains::kMostGroups) : 0;
  return 3 * groups + 4 * std::ssize(options.rotors) * options.harmonics * detectors <= kMostSketchColumns;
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
  return held + sizeof(double) * (3 * load.map.stokes * load.map.pixels + 5 * load.baselines / table.ranks) +
         Sketch::bytes(3 * groups + of_pickup, per_pixel, pixels, table.samples * table.ranks);
}

SampleSource& Calibrator::correcting(SampleSource& source) {
  streams_.follow(source);
  return streams_;
}

Calibration Calibrator::fit(const Replay& replay, double white_level, Destriping& work, bool with_errors,
                            const Reweigh& reweigh) {
  const StageTimer timer("calibration");
  map_maker_.layout() == CrossingLayout::streamed ? streams_.follow(replay)
                                                  : streams_.hold(map_maker_.comm(), replay());
  for (SharedTemplate* each : those_present({gains_.get(), pickup_.get()})) each->reset();
  streams_.levels = {};
  curvature_.reset();
  if (gains_) start_gains();
  const bool measures_noise = std::isnan(white_level);
  int reweighings = 0, scale_changes = 0;
  const auto needs_weights = [&] {
    return gains_ && reweigh && (states_levels_ || !measures_noise) && reweighings < kMostChanges &&
           !gains_->suit_weights();
  };
  if (needs_weights()) adopt_weights(reweigh);
  round_.equations.warm = false;
  QuasiNewton search(gains_ ? gains_->size() : 0, kLongestStep);

  for (int round = 1; round <= kMostRounds; ++round) {
    const bool is_cold = !round_.equations.warm;
    round == 1 ? map_first_round() : residuals_.fit(streams_, round_, Blame::streams);
    // Only a solve from nothing tells how well the baselines are posed.
    if (is_cold) work.equations = round_.equations;
    round_.equations.warm = true;

    const Misfit misfit = measure_misfit(white_level);
    std::vector<double> step = search.step(
        misfit.gradient, [this](const std::vector<double>& each) { return curvature_->step(each); });
    // It ends once the step is a few percent of an error, or without noise is lost in rounding.
    const double precision = std::max(1e-7, mapping_.solver.tolerance);
    bool settled = map_maker_.comm().max(std::abs(dot_product(step, misfit.gradient))) <=
                   1e-3 * misfit.variance + precision * precision * misfit.signal;
    double largest = search.longest_move(step), mean_gain = NAN;

    if (const std::optional<SolarScale> solar = solar_scale(misfit)) {
      const double mean_now = gains_->mean(curvature_->unfixed());
      const auto wanted = [&] { return follows_solar_ ? std::max(solar->mean_gain(), mean_now / 10) : 1; };
      const double allowed = precision * mean_now + (follows_solar_ ? 0.03 * solar->error() : 0);
      settled = settled && std::abs(wanted() - mean_now) <= allowed;
      if (settled && !confirm_scale(*solar, scale_changes < kMostChanges)) {
        settled = false;
        ++scale_changes;
      }
      mean_gain = wanted();
      const double change = std::abs(mean_gain / mean_now - 1);
      largest = std::max(largest, change);
      if (change > kNearStep) search.restart();
    }
    // A residual that held much signal has made the gains look looser than they are.
    const bool misjudged =
        measures_noise && gains_ && misfit.variance < sketched_variance_ / 4 &&
        (!curvature_->fixes_scale() || std::ranges::count(curvature_->unfixed(), true) > 0);
    if (settled && !misjudged && !needs_weights()) {
      Calibration found = finish(misfit, white_level, with_errors, work);
      found.rounds = round;
      return found;
    }

    take_step(std::move(step), mean_gain);
    const bool reweighs = (settled || largest < kNearStep) && needs_weights();
    if (reweighs) {
      adopt_weights(reweigh);
      ++reweighings;
      search.restart();
    }
    if (reweighs || misjudged || largest > kFarStep) {
      curvature_.reset();
      search.forget_corrections();
    }
  }
  throw FitFailure(Failure(
      "the gains and templates did not converge in {} rounds. A lower solver.tolerance, longer baselines, "
      "a longer calibrate.period_days or fewer destripe.template_harmonics may help",
      kMostRounds));
}

void Calibrator::start_gains() {
  gains_->start_from(guess_gains(map_maker_.tables(), streams_, offsets_, detectors_));
  follows_solar_ = std::ranges::any_of(gains_->values(), [](double gain) { return gain != 1; });
  was_fixed_.assign(gains_->size(), false);
}

void Calibrator::adopt_weights(const Reweigh& reweigh) {
  gains_->adopt_as_weights();
  streams_.start_pass();
  reweigh(streams_);
  round_.equations.warm = false;
  solar_dipole_ = {};
}

void Calibrator::forget_weights(SampleSource& source, const Reweigh& reweigh) {
  gains_->forget_weights();
  reweigh(source);
  solar_dipole_ = {};
}

double Calibrator::noise_variance(double white_level, const Misfit& misfit) const {
  if (std::isnan(white_level)) return misfit.variance;
  if (!gains_) return white_level * white_level;
  double squares = 0;
  for (int64_t i = 0; i < gains_->size(); ++i)
    squares += std::pow(white_level * gains_->in_weights()[i] / gains_->values()[i], 2);
  return squares / static_cast<double>(gains_->size());
}

std::optional<SolarScale> Calibrator::solar_scale(const Misfit& misfit) const {
  if (!gains_ || curvature_->fixes_scale()) return {};
  if (!(misfit.solar.dipole_squares > 0)) throw lacks_dipole("the offsets take up all of the dipole");
  return SolarScale(misfit.solar, gains_->mean(curvature_->unfixed()), misfit.variance,
                    timeline_.stokes() * observed_pixels_);
}

bool Calibrator::confirm_scale(const SolarScale& solar, bool may_change) {
  constexpr double kLargestError = 0.1;
  const bool needs_solar = solar.contradicts_unit_gain();
  if (needs_solar && !(solar.error() < kLargestError * solar.mean_gain())) {
    throw lacks_dipole(
        fmt::format("the solar dipole suggests a mean gain of {:.3g} +- {:.2g}, and the orbital one cannot "
                    "fix it. If the "
                    "sky outshines the dipole, mask it with destripe.mask",
                    solar.mean_gain(), solar.error()));
  }
  return !may_change || std::exchange(follows_solar_, needs_solar) == needs_solar;
}

void Calibrator::map_first_round() {
  streams_.start_pass();
  map_maker_.bin(streams_, 1, round_);
  streams_.levels = ZeroLevels(map_maker_, mapping_, round_);
  streams_.levels.mean != 0 ? residuals_.fit(streams_, round_, Blame::settings)
                            : map_maker_.destripe({&round_, 1});
}

void Calibrator::restore_levels(Destriping& work) {
  const double mean = streams_.levels.mean;
  const auto& of_baseline = streams_.levels.of_baseline;
  for (int64_t p = 0; p < work.destriped.pixels.size(); ++p) work.destriped.at(p) += mean;
  for (std::size_t k = 0; k < timeline_.segments.size() && !of_baseline.empty(); ++k) {
    means_.assign(timeline_.samples_of(k).size(), 1);
    if (gains_) gains_->correct(k, means_);
    timeline_.for_each_baseline(k, [&](int64_t baseline, Slab samples) {
      work.baselines[baseline] +=
          (of_baseline[baseline] - mean) * streams_.first_gain(k) * means_[samples.begin];
    });
  }
}

void Calibrator::take_step(std::vector<double> step, double mean_gain) {
  const int64_t count = gains_ ? gains_->size() : 0;
  if (gains_) {
    gains_->move(std::span(step).first(count));
    gains_->fill_in(curvature_->unfixed());
    std::vector<double>& gains = gains_->values();
    const double factor = std::isnan(mean_gain) ? 1 : mean_gain / gains_->mean(curvature_->unfixed());
    for (int64_t i = 0; i < count; ++i) {
      gains[i] *= factor;
      const double growth = gains[i] / gains_->first_gain(i / gains_->periods());
      if (!(growth > 1e-4 && growth < 1e8)) throw runs_off(*gains_, i);
    }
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
void Calibrator::require_dipole(double share_seen) {
  const std::vector<bool>& unfixed = curvature_->unfixed();
  if (share_seen < 0.25 && std::ranges::count(unfixed, false) == 0)
    throw lacks_dipole("too little of the dipole is seen to fix any gain");
  for (int64_t i = 0; i < gains_->size(); ++i) {
    const bool has_fallen = gains_->values()[i] < gains_->first_gain(i / gains_->periods()) / 2;
    if (unfixed[i] && was_fixed_[i] && has_fallen) throw runs_off(*gains_, i);
    was_fixed_[i] = !unfixed[i];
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
    if (gains_ && !(curvature_ && curvature_->fixes_scale()))
      misfit.solar.add(offsets_, fitted.number, weights, streams_.dipole(), sky);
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
  combine_matches(comm, {&misfit.solar, 1});
  samples = comm.sum(samples);
  const double unknowns =
      timeline_.stokes() * observed_pixels_ + static_cast<double>(map_maker_.offsets().total_count());
  misfit.variance = comm.sum(squares) / std::max({samples - unknowns, samples / 10, 1.0});
  misfit.signal = comm.sum(signal);
  if (pickup_) {
    double mean_square = 0;
    for (int64_t k = 0; k < pickup_count; ++k) {
      const double gain = gains_ ? gains_->first_gain(k / pickup_->per_detector()) : 1;
      mean_square += std::pow(pickup_->values()[k] / gain, 2) / static_cast<double>(2 * detectors_);
    }
    misfit.signal += comm.sum(weight) * mean_square;
  }
  if (sketch) {
    if (gains_) gains_->finish_sketch();
    if (pickup_) pickup_->finish_sketch(comm);
    as_part_of_fit([&] {
      curvature_.emplace(comm, std::move(*sketch).finish(), gains_.get(), pickup_.get(),
                         noise_variance(white_level, misfit));
    });
    sketched_variance_ = misfit.variance;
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

Calibration Calibrator::finish(const Misfit& misfit, double white_level, bool with_errors, Destriping& work) {
  work.destriped = round_.destriped;
  work.baselines = round_.baselines;
  restore_levels(work);
  Calibration found{.taken_modes = curvature_->taken_modes(),
                    .aliased_templates = curvature_->aliased_templates()};
  if (pickup_) found.pickup = pickup_->values();
  if (!gains_) return found;
  if (with_errors && white_level != 0) measure_loose_modes();
  if (options_.subtracted != Subtracted::dipole) add_solar_dipole(work.destriped);

  found.period_edges_s = gains_->edges_s();
  found.gains = gains_->values();
  found.gains_in_weights = gains_->in_weights();
  found.scale_error = curvature_->scale_error(noise_variance(white_level, misfit));
  if (const std::optional<SolarScale> solar = solar_scale(misfit)) {
    found.scale = follows_solar_ ? GainScale::solar : GainScale::held;
    if (follows_solar_) found.scale_error = solar->error() / solar->mean_gain();
  }
  const bool measured = std::isnan(white_level);
  found.gain_errors = curvature_->gain_errors(measured ? misfit.variance : white_level * white_level);
  for (std::size_t i = 0; i < found.gains.size(); ++i) {
    // A measured noise is that of the streams over their gains, and a stated one over those in the weights.
    double& error = found.gain_errors[i];
    error *= measured ? found.gains[i] : found.gains_in_weights[i];
    if (found.scale == GainScale::solar) error = std::hypot(error, found.scale_error * found.gains[i]);
    if (curvature_->unfixed()[i]) found.gains[i] = NAN;
  }
  return found;
}

}  // namespace ringscan
