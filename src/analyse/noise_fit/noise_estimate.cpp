#include "analyse/noise_fit/noise_estimate.hpp"

#if __has_include(<malloc.h>)
#include <malloc.h>
#endif

#include <numeric>

#include "analyse/noise_fit/trial_grid.hpp"
#include "analyse/noise_fit/trial_map.hpp"
#include "analyse/noise_fit/twin_checks.hpp"
#include "analyse/noise_fit/twin_noise.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"
#include "solve/calibration/fit_failure.hpp"

namespace ringscan {
namespace {

// The fit makes trial maps until their weights and prior suit the spectrum that they leave. Then it draws
// twins, which are noise of that spectrum, sends them the same way, and moves the model until they measure
// what the data did.
class NoiseEstimator {
 public:
  NoiseEstimator(const Comm& comm, const Replay& replay, MapMakerOptions options,
                 const std::vector<std::string>& names)
      : comm_(comm),
        options_(std::move(options)),
        data_(replay),
        map_grid_(data_.map_grid()),
        survey_(comm, data_, names.size()),
        periodogram_(comm, data_.timeline(), std::ssize(names)) {
    options_.method = DestripeMethod::baselines;
    options_.weights = CrossingWeights::ml;
    options_.prior = true;
    options_.solver.method = SolverMethod::matrix_free;
    if (options_.solver.layout != CrossingLayout::streamed) options_.solver.layout = CrossingLayout::samples;
    options_.keeps_weights = false;
    for (std::size_t d = 0; d < names.size(); ++d) {
      const StreamSurvey::OfDetector& stated = survey_.detectors[d];
      const SpectrumFit guess{.noise = {1, first_guess(stated.spectrum)}, .power = {}, .model = {}};
      found_.push_back({names[d], stated.sigma, stated.integration_s, {}, guess});
      if (stated.samples == 0)
        fail(found_.back(), "all its samples are flagged; leave it out with instrument.select");
      if (!stated.varies)
        fail(found_.back(), "its samples are constant; leave it out with instrument.select");
    }
  }

  std::vector<NoiseEstimate> run(Housekeeping& housekeeping) {
    constexpr int kMostTrials = 5, kPlainRounds = 3, kMostRounds = 12;
    // A white level whose logarithm has a larger error counts as not seen.
    constexpr double kLargestScaleError = 0.2;
    make_trial();
    double sky = unresolved_sky();
    if (const Grid finer = grid_that_resolves(sky, housekeeping); finer != data_.timeline().grid) {
      log_line(
          fmt::format("the sky within the pixels would pass for noise, so the fit finds crossings at {} {}",
                      finer.level_name(), finer.level));
      sky *= width_ratio(finer, data_.timeline().grid);
      trial_.reset();
      data_.refine(finer, housekeeping);
      remakes_left_ = kMostRemakes;
      make_trial();
    }
    for (int trial = 1; trial < kMostTrials && !suits_map_maker(); ++trial) make_trial();
    allow_for_map();
    // One twin serves to find the model, and more draws of that model then lessen its scatter.
    std::optional<TwinNoise> twin;
    for (int round = 0; round == 0 || first_unsettled(found_, twins_) != nullptr; ++round) {
      if (round == kMostRounds)
        throw FitFailure(
            cannot_fit(*first_unsettled(found_, twins_),
                       "the fit does not settle; the map may take up too much of it, so try a coarser one"));
      if (round >= kPlainRounds) halve_steps();
      twins_.clear();
      for (const NoiseEstimate& each : found_) twins_.push_back({each.fit.noise, each.fit.roll_off});
      add_twin(twin.emplace(data_, survey_, models(), roll_offs()));
      fit();
    }
    allow_for_steps(found_, twins_);
    lessen_scatter(*twin);
    fit();
    const std::vector<double> lines_hz = data_.lines().strongest_hz(comm_, data_.timeline(), found_.size());
    for (std::size_t d = 0; d < found_.size(); ++d) {
      NoiseEstimate& each = found_[d];
      each.line_hz = std::isnan(lines_hz[d]) ? each.fit.line_hz : lines_hz[d];
      if (each.fit.errors[0] < kLargestScaleError) {
        allow_for_gaps(twins_[d], share_of_map(), each.fit);
        allow_for_sky(sky, each);
        continue;
      }
      throw FitFailure(
          cannot_fit(each, fmt::format("its spectrum does not level off below {}, so it shows no white level",
                                       each.fit.roll_off.exists()
                                           ? fmt::format("the roll-off of a low-pass filter at {:.3g} Hz",
                                                         each.fit.roll_off.half_power_hz())
                                           : "the Nyquist frequency")));
    }
    return std::move(found_);
  }

 private:
  static constexpr int kMostRemakes = 16, kMostTwins = 4;
  /// The sky within the pixels may add this share to the white variance.
  static constexpr double kHarmlessSkyShare = 0.01;

  static InputError cannot_fit(const NoiseEstimate& estimate, std::string_view reason) {
    return InputError("destripe.noise: cannot fit the noise of '{}': {}", estimate.name, reason);
  }
  /// Refuses a fault that any streams of this scan would have, so that no other realisation is tried.
  [[noreturn]] static void fail(const NoiseEstimate& estimate, std::string_view reason) {
    throw CollectiveError(cannot_fit(estimate, reason));
  }

  // A stated spectrum mostly spares a second trial. But its knee may be only a default that does not suit the
  // sampling, and a prior that allows too little noise does no harm to a first map.
  NoiseSpectrum first_guess(const NoiseSpectrum& stated) const {
    constexpr double kLowKnee = 0.004, kHighKnee = 0.03;  // These are in cycles a sample.
    if (stated.knee_hz > stated.fmin_hz && stated.knee_hz * survey_.sample_time_s <= kHighKnee) return stated;
    return {kLowKnee / survey_.sample_time_s, 1, 0, stated.drift_hz};
  }

  std::vector<DetectorNoise> models() const {
    std::vector<DetectorNoise> noise(found_.size());
    std::ranges::transform(found_, noise.begin(), [](const NoiseEstimate& each) { return each.fit.noise; });
    return noise;
  }

  std::vector<RollOff> roll_offs() const {
    std::vector<RollOff> filters(found_.size());
    std::ranges::transform(found_, filters.begin(),
                           [](const NoiseEstimate& each) { return each.fit.roll_off; });
    return filters;
  }

  void make_trial() {
    build_map_maker();
    const std::vector<PowerBands> measured = measure_data();
    for (std::size_t d = 0; d < found_.size(); ++d) found_[d].bands = measured[d];
    fit();
  }

  static double width_ratio(const Grid& finer, const Grid& coarser) {
    return static_cast<double>(coarser.side()) / static_cast<double>(finer.side());
  }

  double harmless_variance() const {
    return kHarmlessSkyShare * std::pow(std::ranges::min(found_, {}, &NoiseEstimate::sigma).sigma(), 2);
  }

  // Estimates the variance of the sky within the crossings, from the latest map. Correlated noise makes a map
  // look like a sky too, so twice what a twin's map shows is taken off, which allows for the scatter of both.
  double unresolved_sky() {
    constexpr double kBeyondScatter = 2;
    const double narrowing = width_ratio(data_.timeline().grid, map_grid_);
    const auto of_map = [&] { return narrowing * sky_variance_in_pixels(comm_, trial_->map(), map_grid_); };
    const double of_data = of_map();
    if (of_data <= harmless_variance()) return 0;
    TwinNoise twin(data_, survey_, models(), roll_offs());
    twin.draw(0);
    trial_->map_twin(twin);
    return std::max(0.0, of_data - kBeyondScatter * of_map());
  }

  // A white level that holds sky is too high, and the knee too low by as much.
  static void allow_for_sky(double variance, NoiseEstimate& estimate) {
    const double share = std::min(variance / std::pow(estimate.sigma(), 2), 1.0);
    if (share <= kHarmlessSkyShare) return;
    estimate.sky_share = share;
    auto& [scale_error, knee_error, slope_error] = estimate.fit.errors;
    scale_error = std::hypot(scale_error, share / 2);
    knee_error = std::hypot(knee_error, share / estimate.fit.noise.spectrum.slope);
  }

  // The crossings are refined until little of that sky is left within them, as far as the samples can fill
  // them and the table of crossings stays small.
  Grid grid_that_resolves(double sky, Housekeeping& housekeeping) {
    constexpr double kFewestHitsForEachUnknown = 2.5, kMostEntries = 1e8;
    const Timeline& timeline = data_.timeline();
    const auto entries = static_cast<double>(comm_.sum(trial_->entries()));
    // Halving the pixels halves the sky's variance within them, and doubles the entries.
    const Grid grid = finest_filled_grid(
        timeline.grid, trial_->hits_for_each_unknown(), kFewestHitsForEachUnknown, [&](const Grid& finer) {
          const double narrowing = width_ratio(finer, timeline.grid);
          return 2 * narrowing * sky > harmless_variance() && entries / narrowing <= kMostEntries;
        });
    if (grid == timeline.grid) return grid;
    bool has_directions = true;
    comm_.together([&] {
      try {
        for (std::size_t k = 0; k < timeline.segments.size() && has_directions; ++k)
          has_directions = housekeeping.directions(k).has_value();
      } catch (const InputError&) {
        has_directions = false;  // The file lacks a part of its pointing, which nothing else needs.
      }
    });
    return comm_.any(!has_directions) ? timeline.grid : grid;
  }

  // Its baselines last about a quarter of the period of the highest knee.
  void build_map_maker() {
    options_.noise = models();
    double knee_hz = 1e-6 / survey_.sample_time_s;
    for (const DetectorNoise& noise : options_.noise)
      knee_hz = std::max({knee_hz, noise.spectrum.knee_hz, noise.spectrum.drift_hz});
    const auto samples = static_cast<double>(comm_.sum(data_.timeline().sample_count()));
    const double length = std::exp2(std::round(std::log2(0.25 / (knee_hz * survey_.sample_time_s))));
    trial_.reset();
    data_.cut(std::max<int64_t>(std::llround(length), shortest_trial_baseline(samples)));
    trial_.emplace(comm_, data_, options_);
  }

  // Tells whether the map-maker's weights and prior are within a factor 2 of the model, at the model's knee
  // and below.
  bool suits_map_maker() const {
    const auto power = [](const DetectorNoise& noise, double hz) {
      return 1 + noise.spectrum.correlated_power(hz);
    };
    const double scale = found_.front().fit.noise.scale / options_.noise.front().scale;
    for (std::size_t d = 0; d < found_.size(); ++d) {
      const DetectorNoise &fitted = found_[d].fit.noise, &used = options_.noise[d];
      const double knee_hz = fitted.spectrum.knee_hz;
      for (const double ratio : {power(fitted, knee_hz) / power(used, knee_hz),
                                 power(fitted, knee_hz / 30) / power(used, knee_hz / 30),
                                 std::pow(fitted.scale / used.scale / scale, 2)}) {
        if (ratio > 2 || ratio < 0.5) return false;
      }
    }
    return trial_->is_converged(scale);
  }

  // Moves the model to about where twins will put it. The map takes a share of each detector's samples that
  // goes with their weight. That lowers white noise by the share, and what it is taken from by twice as much.
  void allow_for_map() {
    constexpr double kLargestShare = 0.3;
    const auto weight_of = [&](std::size_t d) {
      return std::pow(found_[d].stated_sigma * options_.noise[d].scale, -2);
    };
    double samples = 0, weights = 0;
    for (std::size_t d = 0; d < found_.size(); ++d) {
      samples += survey_.detectors[d].samples;
      weights += survey_.detectors[d].samples * weight_of(d);
    }
    for (std::size_t d = 0; d < found_.size(); ++d) {
      const double share = weight_of(d) * samples / weights / trial_->hits_for_each_unknown();
      const double left = 1 - std::min(share, kLargestShare);
      DetectorNoise& noise = found_[d].fit.noise;
      noise.scale /= std::sqrt(left);
      noise.spectrum.knee_hz /= std::pow(left, 1 / noise.spectrum.slope);
    }
  }

  // A map that was made with strong lines spreads a part of them over all frequencies, so it is made again.
  std::vector<PowerBands> measure_data() {
    // The lines may change by this share of the white variance. It is small, for the change falls mostly on
    // low frequencies.
    constexpr double kHarmless = 0.002;
    const double segments =
        static_cast<double>(comm_.sum(std::ssize(survey_.segments))) / static_cast<double>(found_.size());
    std::vector<double> earlier(found_.size(), NAN);
    while (true) {
      std::vector<double> changes(found_.size(), 0);
      data_.start_pass();
      // Only the first map has a prior that the data have not set.
      trial_->map_data(data_, std::exchange(has_mapped_, true));
      data_.start_pass();
      trial_->for_each_residual(data_, [&](std::size_t k, std::span<double> values) {
        changes[data_.timeline().segments[k].detector] += data_.lines().refit(k, values);
        measure(k, values, {});
      });
      std::vector<PowerBands> measured = periodogram_.finish();
      comm_.combine(changes);
      if (std::ranges::max(changes) < kHarmless * segments || remakes_left_-- <= 0) return measured;
      hasten_lines(changes, earlier);
    }
  }

  // A line that the sky can mimic leaves the map only slowly, by changes that shrink in a steady ratio. The
  // rest of that series is added at once, and the ratio is then measured anew.
  void hasten_lines(const std::vector<double>& changes, std::vector<double>& earlier) {
    constexpr double kSlow = 0.5, kSlowest = 0.9;
    std::vector<double> factors(changes.size(), 0);
    for (std::size_t d = 0; d < changes.size(); ++d) {
      const double ratio = std::sqrt(changes[d] / earlier[d]);
      if (ratio > kSlow && ratio < 1) factors[d] = 1 / (1 - std::min(ratio, kSlowest)) - 1;
      earlier[d] = factors[d] > 0 ? NAN : changes[d];
    }
    for (std::size_t k = 0; k < survey_.segments.size(); ++k) {
      const double factor = factors[data_.timeline().segments[k].detector];
      if (factor > 0) data_.lines().extrapolate(k, factor);
    }
  }

  void measure(std::size_t segment, std::span<double> values, std::span<const float> drawn) {
    const StreamSurvey::OfSegment& surveyed = survey_.segments[segment];
    surveyed.is_usual ? periodogram_.add(segment, surveyed.level, values, drawn)
                      : periodogram_.skip(segment, drawn);
  }

  void add_twin(TwinNoise& twin) {
    twin.draw(twins_.front().count);
    trial_->map_twin(twin);
    trial_->for_each_residual(
        twin, [&](std::size_t k, std::span<double> values) { measure(k, values, twin.drawn()); });
    const std::vector<PowerBands> measured = periodogram_.finish();
    for (std::size_t d = 0; d < found_.size(); ++d) twins_[d].add(measured[d]);
  }

  void add_bare_draw(TwinNoise& twin) {
    twin.draw(kMostTwins + twins_.front().bare_count);
    Progress progress("drawing the noise's twins", std::ssize(survey_.segments));
    comm_.together([&] {
      for (std::size_t k = 0; k < survey_.segments.size(); ++k, progress.advance())
        periodogram_.add_drawn(k, twin.correlated(k));
    });
    const std::vector<PowerBands> measured = periodogram_.finish();
    for (std::size_t d = 0; d < found_.size(); ++d) twins_[d].add_bare(measured[d]);
  }

  // A bare draw costs about a tenth of a twin, so those come first.
  void lessen_scatter(TwinNoise& twin) {
    constexpr int kMostBareDraws = 6;
    // The twins may add this share to the variance of a parameter.
    constexpr double kHarmlessScatter = 0.3;
    while (scatter_of_twins(found_, twins_) > kHarmlessScatter && twins_.front().count < kMostTwins) {
      twins_.front().bare_count < kMostBareDraws ? add_bare_draw(twin) : add_twin(twin);
    }
  }

  double share_of_map() const { return std::min(0.8, 1 / trial_->hits_for_each_unknown()); }

  void fit() {
    constexpr double kFewestModes = 200;
    for (std::size_t d = 0; d < found_.size(); ++d) {
      NoiseEstimate& each = found_[d];
      double modes = 0;
      for (const PowerBand& band : each.bands) modes += band.modes;
      if (modes < kFewestModes)
        fail(each,
             fmt::format("flags and the mask leave it only {:.0f} samples in long enough stretches", modes));
      each.fit =
          fit_spectrum(each.bands, survey_.detectors[d].spectrum, twins_.empty() ? nullptr : &twins_[d]);
      // The map spreads what it takes up over all frequencies, which blurs the spectrum's shape.
      for (const int shape : {1, 2}) each.fit.errors[shape] /= 1 - share_of_map();
    }
  }

  // Moves each model halfway back to that of its twins, lest a fit to few samples jump to and fro.
  void halve_steps() {
    for (std::size_t d = 0; d < found_.size(); ++d) {
      DetectorNoise& noise = found_[d].fit.noise;
      const DetectorNoise& drawn = twins_[d].model;
      if (noise.spectrum.knee_hz == 0 || drawn.spectrum.knee_hz == 0) continue;
      noise.scale = std::sqrt(noise.scale * drawn.scale);
      noise.spectrum.knee_hz = std::sqrt(noise.spectrum.knee_hz * drawn.spectrum.knee_hz);
      noise.spectrum.slope = std::midpoint(noise.spectrum.slope, drawn.spectrum.slope);
    }
  }

  Comm comm_;
  MapMakerOptions options_;
  RecutStreams data_;
  Grid map_grid_;
  StreamSurvey survey_;
  Periodogram periodogram_;
  int remakes_left_ = kMostRemakes;  ///< So many more trial maps may be made for the sake of lines.
  bool has_mapped_ = false;
  std::vector<NoiseEstimate> found_;
  std::vector<TwinBands> twins_;
  std::optional<TrialMap> trial_;
};

}  // namespace

std::vector<NoiseEstimate> estimate_noise(const Comm& comm, const Replay& replay, Housekeeping& housekeeping,
                                          MapMakerOptions options, const std::vector<std::string>& names) {
  const StageTimer timer("noise_fit");
  std::vector<NoiseEstimate> estimates =
      NoiseEstimator(comm, replay, std::move(options), names).run(housekeeping);
#ifdef __GLIBC__
  // The trial's tables were small arrays, a few for each segment. The heap would keep their pages, which the
  // large arrays that follow cannot use.
  malloc_trim(0);
#endif
  return estimates;
}

}  // namespace ringscan
