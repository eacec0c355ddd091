#include "solve/templates/noise_harmonics.hpp"

#include <numeric>

#include "solve/priors/noise_prior.hpp"

namespace ringscan {
namespace {

// The white level that a segment's spectrum is relative to.
double white_weight(ScanTables& tables, std::size_t segment) {
  const SegmentView view = tables.view(segment, false);
  const int64_t length = tables.timeline().samples_of(segment).size();
  if (view.weights == nullptr ||
      std::count(view.slots, view.slots + length, tables.routes().slot_count) == length)
    return std::pow(tables.segment_sigmas()[segment], -2);
  // The median ignores spikes, and the placeholders of a few flagged samples.
  std::vector<double> weights(view.weights, view.weights + length);
  const auto median = weights.begin() + length / 2;
  std::ranges::nth_element(weights, median, std::greater());
  return *median;
}

// Picks values into `taken`, and makes room for as many `products`.
void take(std::span<const double> values, std::span<const int64_t> places, Array<double>& taken,
          Array<double>& products) {
  taken.resize(places.size());
  products.resize(places.size());
  std::ranges::transform(places, taken.begin(), [&](int64_t place) { return values[place]; });
}

}  // namespace

NoiseHarmonics::NoiseHarmonics(ScanTables& tables, const OffsetSystem& offsets, bool whole_prior)
    : offsets_(offsets), span_s_(mission_span_s(tables.comm(), tables.timeline())) {
  const Timeline& samples = tables.timeline();
  Priors priors;
  std::vector<double> white_weights;
  for (std::size_t k = 0; k < samples.segments.size(); ++k) {
    const Segment& segment = samples.segments[k];
    const int64_t length = samples.samples_of(k).size();
    const auto own = offsets.row_sizes().begin();
    const double weight = std::accumulate(own + segment.baselines.begin, own + segment.baselines.end, 0.0);
    white_weights.push_back(white_weight(tables, k));
    pieces_.push_back(
        {append(segment, length, segment.noise, whole_prior ? segment.spins > 1 : segment.closed,
                weight / static_cast<double>(length), white_weights.back(), priors),
         offsets.null_space().group_of(offsets.my_rows().begin + segment.baselines.begin)});
  }
  if (whole_prior) tie(samples, white_weights, priors);
}

const std::vector<double>& NoiseHarmonics::precisions_of(const Segment& segment, int64_t length,
                                                         const NoiseSpectrum& noise, HarmonicBasis& basis,
                                                         bool is_predicted, Priors& priors) const {
  SlowReach reach =
      reach_of(segment, segment.sample_time_s * static_cast<double>(length) * segment.spins, span_s_);
  reach.is_predicted = is_predicted;
  std::vector<double>& prior = priors[{noise, segment.sample_time_s, reach, &basis}];
  if (prior.empty()) prior = harmonic_precisions(noise, segment.sample_time_s, basis, length, reach);
  return prior;
}

NoiseHarmonics::Modes NoiseHarmonics::append(const Segment& segment, int64_t length,
                                             const NoiseSpectrum& noise, bool may_close, double mean_weight,
                                             double white_weight, Priors& priors) {
  const bool periodic =
      may_close && noise_closes_ring(noise, 1 / (segment.sample_time_s * static_cast<double>(length)));
  HarmonicBasis& basis =
      bases_.try_emplace({length, periodic}, static_cast<int>(length), periodic).first->second;
  const std::vector<double>& prior = precisions_of(segment, length, noise, basis, false, priors);
  for (int64_t h = 0; h < std::ssize(prior); ++h) {
    weights_.push_back(mean_weight * basis.squared_norm(h));
    prior_diagonal_.push_back(white_weight * prior[h]);
  }
  return {&basis, {std::ssize(weights_) - std::ssize(prior), std::ssize(weights_)}};
}

void NoiseHarmonics::tie(const Timeline& samples, std::span<const double> white_weights, Priors& priors) {
  const Comm& comm = offsets_.comm();
  const std::vector<int32_t> series = series_of(comm, samples.segments);
  std::array<std::vector<SeriesPrior::Run>, 2> runs;
  std::array<std::vector<int64_t>, 2> places;
  std::array<std::vector<Member>, 2> members;
  std::vector<double> data_weights;
  const auto run_of = [&](std::size_t k, int32_t number, const NoiseSpectrum& noise, double white) {
    const Segment& segment = samples.segments[k];
    const auto length = static_cast<double>(samples.samples_of(k).size());
    const double duration_s = length * segment.sample_time_s * segment.spins;
    return SeriesPrior::Run{number,         segment.start_s,       duration_s,    1,
                            length * white, {{duration_s, noise}}, segment.series};
  };
  for (std::size_t first = 0, end = 0; first < pieces_.size(); first = end) {
    const Segment& leader = samples.segments[first];
    const int64_t length = samples.samples_of(first).size();
    std::vector<std::size_t> sharers;
    std::vector<MeanSpectrum> followers;
    double sigmas = 0, detectors = 0, weight = 0;
    for (; end < pieces_.size() && samples.segments[end].start_s == leader.start_s &&
           samples.samples_of(end).size() == length;
         ++end) {
      const Segment& segment = samples.segments[end];
      sigmas += segment.stream == 0 ? 1 / std::sqrt(white_weights[end]) : 0;
      detectors += segment.stream == 0 ? 1 : 0;
      // A segment without any weight counts as a gap.
      const int64_t place = pieces_[end].own.amplitudes.begin;
      if (weights_[place] == 0) continue;
      runs[0].push_back(run_of(end, series[end], segment.noise, white_weights[end]));
      places[0].push_back(place);
      members[0].push_back({&segment, length, pieces_[end].own});
      data_weights.push_back(weights_[place]);
      if (segment.common.is_white() || segment.stream > 0) continue;
      sharers.push_back(end);
      followers.push_back(runs[0].back().model.spectrum);
      pieces_[end].follower_share = SeriesPrior::follower_share(followers.back());
      weight += weights_[place];
    }
    if (sharers.empty()) continue;
    // The common mode's spectrum is relative to the detectors' mean white level.
    const double white = std::pow(detectors / sigmas, 2);
    const NoiseSpectrum& noise = samples.segments[sharers.front()].common;
    const Modes common =
        append(leader, length, noise, leader.spins > 1, weight / static_cast<double>(length), white, priors);
    for (const std::size_t k : sharers) pieces_[k].common = common;
    runs[1].push_back(run_of(first, 0, noise, white));
    runs[1].back().model.followers = std::move(followers);
    places[1].push_back(common.amplitudes.begin);
    members[1].push_back({&leader, length, common});
  }
  for (const int part : {0, 1}) predict_trends(runs[part], members[part], priors);
  has_common_mode_ = comm.any(!places[1].empty());
  ties_.push_back({std::move(places[0]), {comm, runs[0], data_weights}});
  if (has_common_mode_) ties_.push_back({std::move(places[1]), {comm, runs[1], {}}});
  for (const Tie& tie : ties_) {
    for (std::size_t i = 0; i < tie.places.size(); ++i)
      prior_diagonal_[tie.places[i]] = tie.prior.diagonal()[i];
  }
  pivots_.resize(weights_.size());
  std::ranges::transform(weights_, prior_diagonal_, pivots_.begin(), std::plus());
  for_each_follower(
      [&](int64_t own, int64_t common, double share) { pivots_[common] -= share * weights_[own]; });
}

void NoiseHarmonics::predict_trends(std::span<const SeriesPrior::Run> runs, std::span<const Member> members,
                                    Priors& priors) {
  const auto has_trend = [](const SeriesPrior::Run& run) { return is_steep(run.model.spectrum.noise); };
  if (!offsets_.comm().any(std::ranges::any_of(runs, has_trend))) return;
  Trends& trends = trends_.emplace_back(offsets_.comm(), runs);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const auto& [segment, length, modes] = members[i];
    std::vector<double> ramp;
    if (has_trend(runs[i]) && trends.predicts(i)) {
      std::vector<double> times(length);
      for (int64_t s = 0; s < length; ++s)
        times[s] = segment->sample_time_s * (static_cast<double>(s) - static_cast<double>(length - 1) / 2);
      ramp.resize(modes.amplitudes.size());
      modes.basis->analyse<double>(times, ramp);
      ramp.front() = 0;
      const std::vector<double>& prior =
          precisions_of(*segment, length, runs[i].model.spectrum.noise, *modes.basis, true, priors);
      for (int64_t h = 1; h < std::ssize(ramp); ++h) {
        ramp[h] /= modes.basis->squared_norm(h);
        prior_diagonal_[modes.amplitudes.begin + h] =
            runs[i].white_weight / static_cast<double>(length) * prior[h];
      }
    }
    trends.place({modes.amplitudes.begin, modes.amplitudes.begin + 1}, ramp);
  }
}

template <class Work>
void NoiseHarmonics::for_each_transform(std::size_t segment, Work work) const {
  const Piece& piece = pieces_[segment];
  const bool together = piece.common.basis == piece.own.basis;
  work(*piece.own.basis, piece.own.amplitudes, together ? piece.common.amplitudes : Slab{});
  if (!together && piece.common.basis != nullptr) work(*piece.common.basis, piece.common.amplitudes, Slab{});
}

template <class Work>
void NoiseHarmonics::for_each_follower(Work work) const {
  for (const Piece& piece : pieces_) {
    if (piece.common.basis == nullptr) continue;
    const Slab own = piece.own.amplitudes, common = piece.common.amplitudes;
    work(own.begin, common.begin, piece.follower_share);
    const int64_t alike = piece.common.basis == piece.own.basis ? std::min(own.size(), common.size()) : 0;
    for (int64_t h = 1; h < alike; ++h) {
      const double weight = weights_[own.begin + h];
      work(own.begin + h, common.begin + h, weight / (weight + prior_diagonal_[own.begin + h]));
    }
  }
}

// The solved harmonics end at a frequency, so a stretch of a long ring has about the same share of them.
double NoiseHarmonics::share_of_samples(const NoiseSpectrum& noise, double sample_time_s, int length,
                                        SlowReach reach) {
  length = std::min(length, 1 << 16);
  return static_cast<double>(
             harmonic_precisions(noise, sample_time_s, {length, !is_steep(noise)}, length, reach).size()) /
         length;
}

void NoiseHarmonics::add(std::size_t segment, std::span<const double> amplitudes, Series series) {
  for_each_transform(segment, [&](HarmonicBasis& basis, Slab first, Slab second) {
    std::span<const double> coefficients = amplitudes.subspan(first.begin, first.size());
    if (!second.empty()) {
      coefficients_.assign(coefficients.begin(), coefficients.end());
      coefficients_.resize(std::max(first.size(), second.size()), 0);
      for (int64_t h = 0; h < second.size(); ++h) coefficients_[h] += amplitudes[second.begin + h];
      coefficients = coefficients_;
    }
    std::visit(
        [&]<class Real>(std::span<Real> sum) {
          const Real* made = basis.synthesise<Real>(coefficients).data();
          for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += made[i];
        },
        series);
  });
}

void NoiseHarmonics::project(std::size_t segment, Series series, std::span<double> amplitudes) {
  for_each_transform(segment, [&](HarmonicBasis& basis, Slab first, Slab second) {
    coefficients_.resize(std::max(first.size(), second.size()));
    std::visit([&]<class Real>(std::span<Real> values) { basis.analyse<Real>(values, coefficients_); },
               series);
    for (const Slab part : {first, second}) {
      for (int64_t h = 0; h < part.size(); ++h) amplitudes[part.begin + h] += coefficients_[h];
    }
  });
}

void NoiseHarmonics::add_prior(std::span<const double> amplitudes, std::span<double> result) const {
  if (!trends_.empty()) {
    detrended_.assign(amplitudes.begin(), amplitudes.end());
    for (const Trends& trends : trends_) trends.multiply(-1, detrended_);
    amplitudes = detrended_;
  }
  pulls_.resize(result.size());
  std::ranges::transform(prior_diagonal_, amplitudes, pulls_.begin(), std::multiplies());
  for (const Tie& tie : ties_) {
    take(amplitudes, tie.places, means_, products_);
    tie.prior.apply(means_, products_);
    for (std::size_t i = 0; i < means_.size(); ++i) pulls_[tie.places[i]] = products_[i];
  }
  for (const Trends& trends : trends_) trends.multiply_transposed(-1, pulls_);
  std::ranges::transform(result, pulls_, result.begin(), std::plus());
}

// The data fix only the sum of a detector's harmonic and the common one, so the first is eliminated.
void NoiseHarmonics::precondition(std::span<const double> residual, std::span<double> result) const {
  std::ranges::copy(residual, result.begin());
  for (const Trends& trends : trends_) trends.multiply_transposed(1, result);
  for_each_follower(
      [&](int64_t own, int64_t common, double share) { result[common] -= share * result[own]; });
  std::vector<Array<double>> offsets;
  for (const Tie& tie : ties_) {
    take(result, tie.places, means_, products_);
    tie.prior.precondition(means_, products_);
    offsets.push_back(products_);
  }
  for (std::size_t i = 0; i < result.size(); ++i) result[i] = pivots_[i] > 0 ? result[i] / pivots_[i] : 0;
  for (std::size_t t = 0; t < ties_.size(); ++t) {
    for (std::size_t i = 0; i < offsets[t].size(); ++i) result[ties_[t].places[i]] = offsets[t][i];
  }
  for_each_follower(
      [&](int64_t own, int64_t common, double share) { result[own] -= share * result[common]; });
  for (const Trends& trends : trends_) trends.multiply(1, result);
}

// Only the offsets have a null space. Without a prior it is that of the baselines, with each segment's all
// alike.
void NoiseHarmonics::remove_null_space(std::span<double> amplitudes) const {
  for (const Tie& tie : ties_) {
    double sum = 0;
    for (const int64_t place : tie.places) sum += amplitudes[place];
    const double constant = tie.prior.free_constant(sum, static_cast<double>(tie.places.size()));
    for (const int64_t place : tie.places) amplitudes[place] -= constant;
  }
  if (!ties_.empty()) return;
  std::vector<double> sums(2 * offsets_.null_space().group_sizes().size(), 0);
  for (const Piece& piece : pieces_) {
    if (piece.group < 0) continue;
    sums[2 * piece.group] += amplitudes[piece.own.amplitudes.begin];
    ++sums[2 * piece.group + 1];
  }
  offsets_.comm().combine(std::span(sums).first(2 * offsets_.null_space().shared_groups()));
  for (const Piece& piece : pieces_) {
    double& offset = amplitudes[piece.own.amplitudes.begin];
    offset = piece.group < 0 ? 0 : offset - sums[2 * piece.group] / sums[2 * piece.group + 1];
  }
}

}  // namespace ringscan
