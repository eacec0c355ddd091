#include "estimation/noise_estimate.hpp"

#if __has_include(<malloc.h>)
#include <malloc.h>
#endif

#include <numeric>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "estimation/twin_noise.hpp"

namespace ringscan {
namespace {

// Flags the samples whose E stands out within their segment. Whether their 1/f noise stands out too is not
// known, and a wrong guess would put steps into the spectrum. At least two fifths stay.
void flag_odd_levels(Placement& placement) {
  constexpr double kAlike = 0.01, kReach = 4;
  const Array<double>& sigmas = placement.white.of_sample;
  std::vector<double> distances;
  for (std::size_t i = 0; i < sigmas.size(); ++i) {
    if (placement.pixel[i] >= 0) distances.push_back(std::log(sigmas[i]));
  }
  if (distances.empty()) return;
  const auto quantile = [&](int64_t tenths) {
    const auto place = distances.begin() + std::ssize(distances) * tenths / 10;
    std::ranges::nth_element(distances, place);
    return *place;
  };
  const double median = quantile(5);
  for (double& each : distances) each = std::abs(each - median);
  const double limit = std::max(kAlike, kReach * quantile(4));
  const double lowest = std::exp(median - limit), highest = std::exp(median + limit);
  for (int64_t i = 0; i < std::ssize(sigmas); ++i) {
    if (sigmas[i] < lowest || sigmas[i] > highest) placement.flag({i, i + 1});
  }
}

// The streams, cut into baselines of another length, and without odd levels.
class RecutStreams final : public RepeatedStreams {
 public:
  explicit RecutStreams(const Replay& replay)
      : replay_(replay), source_(&replay()), timeline_(source_->timeline()) {}

  void cut(int64_t baseline) {
    const Timeline& whole = source_->timeline();
    timeline_ = {static_cast<const MapGrids&>(whole)};
    for (std::size_t k = 0; k < whole.segments.size(); ++k) {
      const int64_t length = whole.samples_of(k).size();
      whole.segments[k].closed ? timeline_.add_segment(whole.segments[k], length, (length - 1) / baseline + 1)
                               : timeline_.add_segment_of_baselines(whole.segments[k], length, baseline);
    }
  }

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override {
    place_all(segment, placement);
    flag_odd_levels(placement);
  }
  void place_all(std::size_t segment, Placement& placement) { source_->place(segment, placement); }
  void start_pass() override { source_ = &replay_(); }
  std::span<double> series(std::size_t segment) override {
    std::visit([&](const auto& streams) { values_.assign(streams.first.begin(), streams.first.end()); },
               source_->values(segment));
    return values_;
  }

 private:
  const Replay& replay_;
  SampleSource* source_;
  Timeline timeline_;
  Array<double> values_;
};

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
  }

  std::vector<NoiseEstimate> run() {
    constexpr int kMostTrials = 5, kPlainRounds = 3, kMostRounds = 12, kTwins = 4;
    for (int trial = 0; trial < kMostTrials && (trial == 0 || !suits_map_maker()); ++trial) {
      build_map_maker();
      const std::vector<PowerBands> measured = measure(data_);
      for (std::size_t d = 0; d < found_.size(); ++d) found_[d].bands = measured[d];
      fit();
    }
    // One twin serves to find the model, and more of that model then lessen their own scatter.
    std::optional<TwinNoise> twin;
    for (int round = 0; round == 0 || moved() != nullptr; ++round) {
      if (round == kMostRounds)
        fail(*moved(), "the fit does not settle; the map may take up too much of it, so try a coarser one");
      if (round >= kPlainRounds) halve_steps();
      twins_.assign(found_.size(), {});
      add_twin(twin.emplace(data_, levels_, models(), span_s_));
      fit();
    }
    while (twins_.front().count < kTwins) add_twin(*twin);
    fit();
    for (const NoiseEstimate& each : found_) {
      if (!(each.fit.errors[0] < 0.2))
        fail(each, "its spectrum does not level off below the Nyquist frequency, so it shows no white level");
    }
    return std::move(found_);
  }

 private:
  [[noreturn]] static void fail(const NoiseEstimate& estimate, std::string_view reason) {
    throw CollectiveError(
        InputError("destripe.noise: cannot fit the noise of '{}': {}", estimate.name, reason));
  }

  void survey(const std::vector<std::string>& names) {
    // For each detector: samples, and the sums of their E, time, fmin and drift, and the segments that vary.
    std::vector<std::array<double, 6>> sums(names.size(), std::array<double, 6>{});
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
        const std::array facts{count,
                               sigmas,
                               count * segment.sample_time_s * segment.spins,
                               count * segment.noise.fmin_hz,
                               count * segment.noise.drift_hz,
                               signs > 1 ? 1.0 : 0.0};
        std::ranges::transform(sums[segment.detector], facts, sums[segment.detector].begin(), std::plus());
      }
    });
    comm_.combine(std::span(sums.front().data(), 6 * sums.size()));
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

  /// The samples that are not flagged, and the sum of a power of their E.
  static std::pair<double, double> sum_levels(const Placement& placement, int power) {
    const auto count =
        static_cast<double>(std::ranges::count_if(placement.pixel, [](int32_t p) { return p >= 0; }));
    const Array<double>& sigmas = placement.white.of_sample;
    double sum = sigmas.empty() ? count * std::pow(placement.white.sigma, power) : 0;
    for (std::size_t i = 0; i < sigmas.size(); ++i)
      sum += placement.pixel[i] < 0 ? 0 : std::pow(sigmas[i], power);
    return {count, sum};
  }

  /// Their rms E, or zero.
  static double level_of(const Placement& placement) {
    const auto [count, squares] = sum_levels(placement, 2);
    return count > 0 ? std::sqrt(squares / count) : 0;
  }

  // A 1, and then whether each of the first steps rises. As a seed, it gives other data other twins, whose
  // scatter then averages out; rounding does not change it.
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
    absorbed_ =
        std::min(0.8, comm_.sum(unknowns) / comm_.sum(std::reduce(hits.values.begin(), hits.values.end())));
  }

  // Whether its weights and its prior are within a factor 2 of the model, at the model's knee and below.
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

  std::vector<PowerBands> measure(RepeatedStreams& streams) {
    Residuals residuals(*map_maker_);
    residuals.fit(streams, work_);
    residuals.for_each(streams, work_, [&](const FittedSegment& fitted) {
      // The baselines are part of the noise.
      std::ranges::fill(fitted.sky, 0);
      map_maker_->subtract_fitted(fitted.number, work_, fitted.sky);
      std::ranges::transform(fitted.residual, fitted.sky, fitted.residual.begin(), std::minus());
      periodogram_.add(fitted.number, fitted.weights, levels_[fitted.number], fitted.residual);
    });
    return periodogram_.finish();
  }

  void add_twin(TwinNoise& twin) {
    twin.draw(seed_, twins_.front().count);
    const std::vector<PowerBands> measured = measure(twin);
    for (std::size_t d = 0; d < found_.size(); ++d) {
      TwinBands& twins = twins_[d];
      if (twins.count++ == 0) twins = {found_[d].fit.noise, measured[d], 1};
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
      for (const int shape : {1, 2}) each.fit.errors[shape] /= 1 - absorbed_;
    }
  }

  // A fit to few samples may otherwise jump to and fro.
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

  /// The first detector whose fit is not yet that of its twins, to within its errors.
  const NoiseEstimate* moved() const {
    for (std::size_t d = 0; d < found_.size(); ++d) {
      const auto& [noise, errors, power, model, chi2] = found_[d].fit;
      const DetectorNoise& drawn = twins_[d].model;
      const std::array steps{std::log(noise.scale / drawn.scale),
                             std::log(noise.spectrum.knee_hz / drawn.spectrum.knee_hz),
                             noise.spectrum.slope - drawn.spectrum.slope};
      for (std::size_t k = 0; k < steps.size(); ++k) {
        if (std::abs(steps[k]) > errors[k]) return &found_[d];
      }
    }
    return nullptr;
  }

  Comm comm_;
  MapMakerOptions options_;
  RecutStreams data_;
  Periodogram periodogram_;
  std::vector<double> levels_;  ///< Of each segment.
  double sample_time_s_ = 0;
  Slab span_s_{INT64_MAX, INT64_MIN};
  double absorbed_ = 0;  ///< About the share of the samples that the map can fit.
  std::uint64_t seed_ = 0;
  std::vector<NoiseSpectrum> fixed_;
  std::vector<NoiseEstimate> found_;
  std::vector<TwinBands> twins_;
  std::optional<MapMaker> map_maker_;
  Destriping work_;
};

}  // namespace

std::vector<NoiseEstimate> estimate_noise(const Comm& comm, const Replay& replay, MapMakerOptions options,
                                          const std::vector<std::string>& names) {
  const StageTimer timer("noise_fit");
  std::vector<NoiseEstimate> estimates = NoiseEstimator(comm, replay, std::move(options), names).run();
#ifdef __GLIBC__
  // The trial's tables were small arrays, a few for each segment. The heap would keep their pages, which the
  // large arrays that follow cannot use.
  malloc_trim(0);
#endif
  return estimates;
}

}  // namespace ringscan
