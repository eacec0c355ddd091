#include "analyse/noise_fit/noise_estimate.hpp"

#if __has_include(<malloc.h>)
#include <malloc.h>
#endif

#include <numeric>

#include "analyse/noise_fit/recut_streams.hpp"
#include "analyse/noise_fit/trial_grid.hpp"
#include "analyse/noise_fit/twin_noise.hpp"
#include "base/log.hpp"
#include "base/timer.hpp"
#include "solve/calibration/fit_failure.hpp"

namespace ringscan {
namespace {

// What the survey of the streams adds up for one detector. The four in the middle are summed over the
// samples.
struct DetectorSums {
  double samples = 0, sigma = 0, time_s = 0, fmin_hz = 0, drift_hz = 0, varying_segments = 0;
};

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
        periodogram_(comm, data_.timeline(), std::ssize(names)) {
    options_.method = DestripeMethod::baselines;
    options_.weights = CrossingWeights::ml;
    options_.prior = true;
    options_.solver.method = SolverMethod::matrix_free;
    if (options_.solver.layout != CrossingLayout::streamed) options_.solver.layout = CrossingLayout::samples;
    survey(names);
    usual_levels_ = usual_segment_levels(comm, data_.timeline(), levels_, names.size());
  }

  std::vector<NoiseEstimate> run(Housekeeping& housekeeping) {
    constexpr int kMostTrials = 5, kPlainRounds = 3, kMostRounds = 12, kTwins = 4;
    // A white level whose logarithm has a larger error counts as not seen.
    constexpr double kLargestScaleError = 0.2;
    make_trial();
    double sky = unresolved_sky();
    if (const Grid finer = grid_that_resolves(sky, housekeeping); finer != data_.timeline().crossing_grid) {
      log_line(
          fmt::format("the sky within the pixels would pass for noise, so the fit finds crossings at {} {}",
                      finer.level_name(), finer.level));
      sky *= width_ratio(finer, data_.timeline().crossing_grid);
      data_.refine_crossings(finer, housekeeping);
      remakes_left_ = kMostRemakes;
      make_trial();
    }
    for (int trial = 1; trial < kMostTrials && !suits_map_maker(); ++trial) make_trial();
    // One twin serves to find the model, and more of that model then lessen their own scatter.
    std::optional<TwinNoise> twin;
    for (int round = 0; round == 0 || unsettled() != nullptr; ++round) {
      if (round == kMostRounds)
        throw FitFailure(
            cannot_fit(*unsettled(),
                       "the fit does not settle; the map may take up too much of it, so try a coarser one"));
      if (round >= kPlainRounds) halve_steps();
      twins_.assign(found_.size(), {});
      add_twin(twin.emplace(data_, levels_, models(), roll_offs(), span_s_));
      fit();
    }
    while (twins_.front().count < kTwins) add_twin(*twin);
    fit();
    const std::vector<double> lines_hz = data_.lines().strongest_hz(comm_, data_.timeline(), found_.size());
    for (std::size_t d = 0; d < found_.size(); ++d) {
      NoiseEstimate& each = found_[d];
      each.line_hz = std::isnan(lines_hz[d]) ? each.fit.line_hz : lines_hz[d];
      if (each.fit.errors[0] < kLargestScaleError) {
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
  static constexpr int kMostRemakes = 16;
  /// The sky within the pixels may add this share to the white variance.
  static constexpr double kHarmlessSkyShare = 0.01;

  static InputError cannot_fit(const NoiseEstimate& estimate, std::string_view reason) {
    return InputError("destripe.noise: cannot fit the noise of '{}': {}", estimate.name, reason);
  }
  /// Refuses a fault that any streams of this scan would have, so that no other realisation is tried.
  [[noreturn]] static void fail(const NoiseEstimate& estimate, std::string_view reason) {
    throw CollectiveError(cannot_fit(estimate, reason));
  }

  void survey(const std::vector<std::string>& names) {
    std::vector<DetectorSums> sums(names.size());
    const Timeline& timeline = data_.timeline();
    Placement placement;
    comm_.together([&] {
      for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
        const Segment& segment = timeline.segments[k];
        if (segment.stream > 0)
          throw InputError("destripe.noise = estimate needs streams that have not been demodulated");
        data_.place_all(k, placement);
        const auto [count, sigmas] = sum_levels(placement, 1);
        flag_odd_levels(placement);
        levels_.push_back(level_of(placement));
        sample_time_s_ = std::max(sample_time_s_, segment.sample_time_s);
        const double end_s = segment.start_s + timeline.seconds_in(k);
        span_s_ = {std::min<int64_t>(span_s_.begin, std::llround(segment.start_s) - 1),
                   std::max<int64_t>(span_s_.end, std::llround(end_s) + 1)};
        const std::uint64_t signs = signs_of(data_.series(k), placement);
        if (k == 0) seed_ = signs;
        if (levels_.back() == 0) continue;
        DetectorSums& sum = sums[segment.detector];
        sum.samples += count;
        sum.sigma += sigmas;
        sum.time_s += count * segment.sample_time_s * segment.spins;
        sum.fmin_hz += count * segment.noise.fmin_hz;
        sum.drift_hz += count * segment.noise.drift_hz;
        sum.varying_segments += signs > 1 ? 1 : 0;
      }
    });
    comm_.combine(std::span(&sums.front().samples, sums.size() * sizeof(DetectorSums) / sizeof(double)));
    comm_.broadcast_bytes(&seed_, sizeof seed_,
                          comm_.min(timeline.segments.empty() ? comm_.size() - 1 : comm_.rank()));
    sample_time_s_ = comm_.max(sample_time_s_);
    span_s_ = {comm_.min(span_s_.begin), comm_.max(span_s_.end)};
    for (std::size_t d = 0; d < names.size(); ++d) {
      const auto [count, sigma, time_s, fmin_hz, drift_hz, varying] = sums[d];
      fixed_.push_back({0, 1, fmin_hz / count, drift_hz / count});
      // A prior that allows too little noise does no harm to a first map.
      const NoiseSpectrum guess{0.004 / sample_time_s_, 1, 0, drift_hz / count};
      found_.push_back(
          {names[d], sigma / count, time_s / count, {}, {.noise = {1, guess}, .power = {}, .model = {}}});
      if (count == 0) fail(found_.back(), "all its samples are flagged; leave it out with instrument.select");
      if (varying == 0) fail(found_.back(), "its samples are constant; leave it out with instrument.select");
    }
  }

  /// Counts the samples that are not flagged, and sums a power of their white levels.
  static std::pair<double, double> sum_levels(const Placement& placement, int power) {
    const auto count =
        static_cast<double>(std::ranges::count_if(placement.pixel, [](int32_t p) { return p >= 0; }));
    const Array<double>& sigmas = placement.white.of_sample;
    double sum = sigmas.empty() ? count * std::pow(placement.white.sigma, power) : 0;
    for (std::size_t i = 0; i < sigmas.size(); ++i)
      sum += placement.pixel[i] < 0 ? 0 : std::pow(sigmas[i], power);
    return {count, sum};
  }

  /// Returns the rms white level of the samples that are not flagged, or zero if there are none.
  static double level_of(const Placement& placement) {
    const auto [count, squares] = sum_levels(placement, 2);
    return count > 0 ? std::sqrt(squares / count) : 0;
  }

  // Returns a bit of 1, and then one for whether each of the first steps rises. As a seed, it gives other
  // data other twins, whose scatter then averages out; rounding does not change it.
  static std::uint64_t signs_of(std::span<const double> values, const Placement& placement) {
    std::uint64_t signs = 1;
    double last = NAN;
    for (std::size_t i = 0; i < values.size() && signs >> 63 == 0; ++i) {
      if (placement.pixel[i] < 0) continue;
      if (values[i] != last && !std::isnan(last)) signs = 2 * signs + (values[i] > last ? 1 : 0);
      last = values[i];
    }
    return signs;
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
    const double narrowing = width_ratio(data_.timeline().crossing_grid, data_.timeline().grid);
    const double of_data = narrowing * sky_variance_in_pixels(comm_, work_.destriped);
    if (of_data <= harmless_variance()) return 0;
    TwinNoise twin(data_, levels_, models(), roll_offs(), span_s_);
    twin.draw(seed_, 0);
    Residuals(*map_maker_).fit(twin, work_, Blame::streams);
    return std::max(0.0,
                    of_data - kBeyondScatter * narrowing * sky_variance_in_pixels(comm_, work_.destriped));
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
    const auto entries = static_cast<double>(comm_.sum(map_maker_->counts().entries));
    // Halving the pixels halves the sky's variance within them, and doubles the entries.
    const Grid grid = finest_filled_grid(
        timeline.crossing_grid, hits_for_each_unknown_, kFewestHitsForEachUnknown, [&](const Grid& finer) {
          const double narrowing = width_ratio(finer, timeline.crossing_grid);
          return 2 * narrowing * sky > harmless_variance() && entries / narrowing <= kMostEntries;
        });
    if (grid == timeline.crossing_grid) return grid;
    bool has_directions = true;
    comm_.together([&] {
      try {
        for (std::size_t k = 0; k < timeline.segments.size() && has_directions; ++k)
          has_directions = housekeeping.directions(k).has_value();
      } catch (const InputError&) {
        has_directions = false;  // The file lacks a part of its pointing, which nothing else needs.
      }
    });
    return comm_.any(!has_directions) ? timeline.crossing_grid : grid;
  }

  // Its baselines last about a quarter of the period of the highest knee.
  void build_map_maker() {
    options_.noise = models();
    double knee_hz = 1e-6 / sample_time_s_;
    for (const DetectorNoise& noise : options_.noise)
      knee_hz = std::max({knee_hz, noise.spectrum.knee_hz, noise.spectrum.drift_hz});
    const auto samples = static_cast<double>(comm_.sum(data_.timeline().sample_count()));
    const double length = std::exp2(std::round(std::log2(0.25 / (knee_hz * sample_time_s_))));
    data_.cut(std::max<int64_t>(std::llround(length), shortest_trial_baseline(samples)));
    map_maker_.reset();
    const SkyMap hits = map_maker_.emplace(comm_, data_, options_).tables().hits();
    double unknowns = 0;
    for (const double count : hits.values) unknowns += std::min<double>(count, data_.timeline().stokes());
    const Grid &map = data_.timeline().grid, &crossings = data_.timeline().crossing_grid;
    unknowns *= static_cast<double>(crossings.pixel_count()) / static_cast<double>(map.pixel_count());
    hits_for_each_unknown_ =
        comm_.sum(std::reduce(hits.values.begin(), hits.values.end())) / comm_.sum(unknowns);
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
    return true;
  }

  // A map that was made with strong lines spreads a part of them over all frequencies, so it is made again.
  std::vector<PowerBands> measure_data() {
    // The lines may change by this share of the white variance. It is small, for the change falls mostly on
    // low frequencies.
    constexpr double kHarmless = 0.002;
    const double segments =
        static_cast<double>(comm_.sum(std::ssize(levels_))) / static_cast<double>(found_.size());
    std::vector<double> earlier(found_.size(), NAN);
    while (true) {
      std::vector<double> changes(found_.size(), 0);
      std::vector<PowerBands> measured = measure(data_, [&](const FittedSegment& fitted) {
        changes[fitted.segment.detector] +=
            data_.lines().refit(fitted.number, fitted.weights, fitted.residual);
      });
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
    for (std::size_t k = 0; k < levels_.size(); ++k) {
      const double factor = factors[data_.timeline().segments[k].detector];
      if (factor > 0) data_.lines().extrapolate(k, factor);
    }
  }

  /// Measures the spectrum of the streams less their map. `clean` may change each segment's noise before
  /// that.
  std::vector<PowerBands> measure(RepeatedStreams& streams,
                                  const std::function<void(const FittedSegment&)>& clean) {
    Residuals residuals(*map_maker_);
    // Only the first map has a prior that the data have not set.
    residuals.fit(streams, work_, std::exchange(has_mapped_, true) ? Blame::streams : Blame::settings);
    residuals.for_each(streams, work_, [&](const FittedSegment& fitted) {
      // The baselines are part of the noise.
      std::ranges::fill(fitted.sky, 0);
      map_maker_->subtract_fitted(fitted.number, work_, fitted.sky);
      std::ranges::transform(fitted.residual, fitted.sky, fitted.residual.begin(), std::minus());
      clean(fitted);
      const auto [lowest, highest] = usual_levels_[fitted.segment.detector];
      const double level = levels_[fitted.number];
      if (level < lowest || level > highest) return periodogram_.skip(fitted.number);
      periodogram_.add(fitted.number, fitted.weights, level, fitted.residual);
    });
    return periodogram_.finish();
  }

  void add_twin(TwinNoise& twin) {
    twin.draw(seed_, twins_.front().count);
    const std::vector<PowerBands> measured = measure(twin, [](const FittedSegment& /*fitted*/) {});
    for (std::size_t d = 0; d < found_.size(); ++d) {
      TwinBands& twins = twins_[d];
      if (twins.count++ == 0) twins = {found_[d].fit.noise, found_[d].fit.roll_off, measured[d], 1};
      for (std::size_t b = 0; b < measured[d].size(); ++b)
        twins.bands[b].power += (measured[d][b].power - twins.bands[b].power) / twins.count;
    }
  }

  void fit() {
    constexpr double kFewestModes = 200;
    for (std::size_t d = 0; d < found_.size(); ++d) {
      NoiseEstimate& each = found_[d];
      double modes = 0;
      for (const PowerBand& band : each.bands) modes += band.modes;
      if (modes < kFewestModes)
        fail(each,
             fmt::format("flags and the mask leave it only {:.0f} samples in long enough stretches", modes));
      each.fit = fit_spectrum(each.bands, fixed_[d], twins_.empty() ? nullptr : &twins_[d]);
      // The map spreads what it takes up over all frequencies, which blurs the spectrum's shape.
      for (const int shape : {1, 2}) each.fit.errors[shape] /= 1 - std::min(0.8, 1 / hits_for_each_unknown_);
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

  /// Returns the first detector whose fit differs from its twins' model by more than its errors, or null.
  const NoiseEstimate* unsettled() const {
    for (std::size_t d = 0; d < found_.size(); ++d) {
      const DetectorNoise &noise = found_[d].fit.noise, &drawn = twins_[d].model;
      const std::array steps{std::log(noise.scale / drawn.scale),
                             std::log(noise.spectrum.knee_hz / drawn.spectrum.knee_hz),
                             noise.spectrum.slope - drawn.spectrum.slope};
      for (std::size_t k = 0; k < steps.size(); ++k) {
        if (std::abs(steps[k]) > found_[d].fit.errors[k]) return &found_[d];
      }
    }
    return nullptr;
  }

  Comm comm_;
  MapMakerOptions options_;
  RecutStreams data_;
  Periodogram periodogram_;
  /// The rms white level of each of this rank's segments.
  std::vector<double> levels_;
  /// For each detector, the range of those levels within which a segment is measured.
  std::vector<std::pair<double, double>> usual_levels_;
  double sample_time_s_ = 0;           ///< This is the longest of any segment.
  Slab span_s_{INT64_MAX, INT64_MIN};  ///< All samples lie within these whole seconds.
  double hits_for_each_unknown_ = 0;  ///< Its inverse is about the share of the samples that the map can fit.
  int remakes_left_ = kMostRemakes;   ///< So many more trial maps may be made for the sake of lines.
  bool has_mapped_ = false;
  std::uint64_t seed_ = 0;
  /// Each detector's `fmin_hz` and `drift_hz`, which stay as they are stated.
  std::vector<NoiseSpectrum> fixed_;
  std::vector<NoiseEstimate> found_;
  std::vector<TwinBands> twins_;
  std::optional<MapMaker> map_maker_;
  Destriping work_;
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
