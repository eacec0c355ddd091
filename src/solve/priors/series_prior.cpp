#include "solve/priors/series_prior.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>

#include "base/dispatch.hpp"
#include "base/mpi/recurrence.hpp"
#include "solve/priors/steep_noise.hpp"

namespace ringscan {
namespace {

std::span<double> flat(std::span<Scales> rows) {
  return {reinterpret_cast<double*>(rows.data()), rows.size() * kTimeScales};
}

// Kernels with positive weights can model no noise that is steeper than a random walk.
SeriesPrior::Model of_walks(SeriesPrior::Model model, double lowest_hz) {
  model.spectrum = at_most_a_walk(model.spectrum, lowest_hz);
  for (MeanSpectrum& follower : model.followers) follower = at_most_a_walk(follower, lowest_hz);
  return model;
}

// Returns the symbol of the block of the normal matrix that the preconditioner inverts, in units of the white
// weight.
double stiffness(const SeriesPrior::Model& model, double cycles) {
  double sum = model.spectrum.precision(cycles) + (model.followers.empty() ? 1 : 0);
  for (const MeanSpectrum& follower : model.followers) {
    const double share = SeriesPrior::follower_share(follower);
    sum += (1 - share) * (1 - share) + share * share * follower.precision(cycles);
  }
  return sum;
}

Levels levels_of_runs(const Comm& comm, std::span<const SeriesPrior::Run> runs) {
  std::vector<Levels::Part> parts;
  parts.reserve(runs.size());
  for (const SeriesPrior::Run& run : runs) parts.push_back({run.series, run.level});
  return {comm, parts};
}

// These are the factors that a sum over a level's means can give each stretch.
constexpr auto kEvenly = [](const auto& /*stretch*/) { return 1.0; };
constexpr auto kByWhiteWeight = [](const auto& stretch) { return stretch.root_weight * stretch.root_weight; };
constexpr auto kByPrecision = [](const auto& stretch) {
  return kByWhiteWeight(stretch) * stretch.kernels->precision.diagonal;
};

// Carries the running sums of all time scales over `count` means, forward in time or backward, and adds to
// `result`, unless it is null, what they show at each. The decay lies before a mean in time, so it acts on
// the way out of the sums going forward, and on the way into them going backward. A step then waits for only
// one operation of the last.
RINGSCAN_DISPATCHED void pass_means(const Scales& decay, const Scales& roots, int direction, int64_t count,
                                    const double* values, double* result, Scales& running) {
  using Four [[gnu::vector_size(4 * sizeof(double))]] = double;
  constexpr int kParts = kTimeScales / 4;
  Four kept[kParts], into[kParts], out_of[kParts], sums[kParts];
  std::memcpy(kept, decay.data(), sizeof kept);
  std::memcpy(into, roots.data(), sizeof into);
  std::memcpy(out_of, roots.data(), sizeof out_of);
  std::memcpy(sums, running.data(), sizeof sums);
  for (int k = 0; k < kParts; ++k) {
    if (direction > 0) out_of[k] *= kept[k];
    if (direction < 0) into[k] *= kept[k];
  }
  for (int64_t i = 0; i != count * direction; i += direction) {
    Four seen = out_of[0] * sums[0];
    for (int k = 1; k < kParts; ++k) seen += out_of[k] * sums[k];
    for (int k = 0; k < kParts; ++k) sums[k] = kept[k] * sums[k] + into[k] * values[i];
    if (result != nullptr) result[i] += (seen[0] + seen[2]) + (seen[1] + seen[3]);
  }
  std::memcpy(running.data(), sums, sizeof sums);
}

}  // namespace

SeriesPrior::SeriesPrior(const Comm& comm, std::span<const Run> runs, std::span<const double> data_weights)
    : comm_(comm), levels_(levels_of_runs(comm, runs)) {
  int32_t series = 0;
  double shortest = INFINITY, first = INFINITY, last = -INFINITY;
  for (const Run& run : runs) {
    series = std::max(series, run.series + 1);
    shortest = std::min(shortest, run.model.spectrum.step_s);
    first = std::min(first, run.start_s);
    last = std::max(last, run.start_s + run.duration_s);
  }
  series = comm.max(series);
  const Scales times = time_scales(comm.min(shortest));
  const double lowest_hz = 0.5 / (comm.max(last) - comm.min(first));

  // For each series, `before` holds the time at which its last run ended, and that run's step.
  std::vector<double> before(2 * series, 0), kept(2 * series, 1);
  const auto pass = [&](const Run& run) {
    std::ranges::copy(std::array{run.start_s + run.duration_s, run.model.spectrum.step_s},
                      &before[2 * run.series]);
    std::fill_n(&kept[2 * run.series], 2, 0);
  };
  std::ranges::for_each(runs, pass);
  carry_through_ranks(comm, 1, kept, before);

  Scales ones;
  ones.fill(1);
  passage_.assign(series, ones);
  double firmest = 0;
  for (const Run& run : runs) {
    const double step = run.model.spectrum.step_s;
    const auto [found, is_new] = kernels_.try_emplace(run.model);
    Kernels& kernels = found->second;
    if (is_new) {
      Scales rates;
      for (int k = 0; k < kTimeScales; ++k) kernels.decay[k] = std::exp(-(rates[k] = step / times[k]));
      const Model walks = of_walks(run.model, lowest_hz / 2);
      kernels.precision = fit_differences([&](double x) { return walks.spectrum.precision(x); }, rates);
      kernels.inverse = fit_products(
          [&](double x) { return 1 / stiffness(walks, std::min(std::hypot(x, lowest_hz * step), 0.5)); },
          rates);
      firmest = std::max(firmest, kernels.precision.diagonal);
      holds_levels_ = holds_levels_ || !walks.followers.empty();
    }
    const double* previous = &before[2 * run.series];
    const double gap = run.start_s - previous[0];
    const bool continues = levels_.continues(stretches_.size()) && gap > -step / 2;
    const double lag = continues ? std::max(gap, 0.0) + (previous[1] + step) / 2 : INFINITY;
    const int64_t begin = stretches_.empty() ? 0 : stretches_.back().means.end;
    Stretch stretch{run.series,
                    levels_.of(stretches_.size()),
                    {begin, begin + run.count},
                    std::sqrt(run.white_weight),
                    &kernels,
                    {}};
    for (int k = 0; k < kTimeScales; ++k) {
      stretch.entry[k] = std::exp(-lag / times[k]);
      passage_[run.series][k] *= std::exp(-(lag + step * static_cast<double>(run.count - 1)) / times[k]);
    }
    stretches_.push_back(stretch);
    pass(run);
  }
  holds_levels_ = comm.any(holds_levels_);
  // Where the noise is all but white, c would magnify the rounding of m. A second centring takes that out.
  constexpr double kFirm = 100;
  firmest = comm.max(firmest);
  centrings_ = holds_levels_ || firmest == 0 ? 0 : firmest < kFirm ? 1 : 2;

  const int64_t count = stretches_.empty() ? 0 : stretches_.back().means.end;
  diagonal_.assign(count, 0);
  scale_.resize(count);
  scaled_.resize(count);
  for (const Stretch& stretch : stretches_)
    std::fill_n(&scaled_[stretch.means.begin], stretch.means.size(), stretch.root_weight);
  add_neighbours(&Kernels::precision, scaled_, diagonal_);
  for (const Stretch& stretch : stretches_) {
    const double white = stretch.root_weight * stretch.root_weight;
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i) {
      diagonal_[i] = stretch.root_weight * diagonal_[i] + white * stretch.kernels->precision.diagonal;
      const double left = diagonal_[i] + (data_weights.empty() ? white : data_weights[i]);
      scale_[i] = std::sqrt((left > 0 ? (white + diagonal_[i]) / left : 1) / white);
    }
  }
  weigh_levels(data_weights);
}

template <class Factor>
std::vector<double> SeriesPrior::level_sums(std::span<const double> values, Factor factor) const {
  std::vector<double> sums(levels_.count(), 0);
  for (const Stretch& stretch : stretches_) {
    const std::span own = values.subspan(stretch.means.begin, stretch.means.size());
    sums[stretch.level] += factor(stretch) * std::reduce(own.begin(), own.end());
  }
  levels_.combine(sums);
  return sums;
}

template <class Factor>
void SeriesPrior::add_levels(std::span<const double> terms, Factor factor, std::span<double> values) const {
  for (const Stretch& stretch : stretches_) {
    const double term = factor(stretch) * terms[stretch.level];
    for (double& value : values.subspan(stretch.means.begin, stretch.means.size())) value += term;
  }
}

// A free level has the variance of its data's mean, and the preconditioner gets what its filter lacks of
// that. Any precision would hold a level at zero, and the one that the filter expects leaves CG no more to
// do.
void SeriesPrior::weigh_levels(std::span<const double> data_weights) {
  Array<double> weights(data_weights.begin(), data_weights.end()), response(diagonal_.size(), 1);
  level_stiffness_ = level_sums(response, kByPrecision);
  if (weights.empty()) {
    weights.assign(diagonal_.size(), 0);
    add_levels(std::vector<double>(levels_.count(), 1), kByWhiteWeight, weights);
  }
  filter(weights, response);
  std::ranges::transform(response, weights, response.begin(), std::multiplies());
  const std::vector<double> wholes = level_sums(weights, kEvenly), filtered = level_sums(response, kEvenly);
  for (std::size_t level = 0; level < wholes.size(); ++level) {
    level_corrections_.push_back(std::max(0.0, 1 - filtered[level] / wholes[level]) / wholes[level]);
    if (holds_levels_) level_stiffness_[level] = 1 / filtered[level];
  }
}

std::span<const double> SeriesPrior::without_levels(std::span<const double> means) const {
  if (centrings_ == 0) return means;
  centred_.assign(means.begin(), means.end());
  for (int round = 0; round < centrings_; ++round) {
    std::vector<double> shifts = level_sums(centred_, kByPrecision);
    for (std::size_t level = 0; level < shifts.size(); ++level)
      shifts[level] = level_stiffness_[level] > 0 ? -shifts[level] / level_stiffness_[level] : 0;
    add_levels(shifts, kEvenly, centred_);
  }
  return centred_;
}

void SeriesPrior::apply(std::span<const double> means, std::span<double> result) const {
  means = without_levels(means);
  for (const Stretch& stretch : stretches_) {
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i)
      scaled_[i] = stretch.root_weight * means[i];
  }
  std::ranges::fill(result, 0);
  add_neighbours(&Kernels::precision, scaled_, result);
  for (const Stretch& stretch : stretches_) {
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i)
      result[i] = diagonal_[i] * means[i] - stretch.root_weight * result[i];
  }
  if (!holds_levels_) return;
  std::vector<double> pulls = level_sums(means, kByWhiteWeight);
  std::ranges::transform(pulls, level_stiffness_, pulls.begin(), std::multiplies());
  add_levels(pulls, kByWhiteWeight, result);
}

void SeriesPrior::precondition(std::span<const double> residual, std::span<double> result) const {
  filter(residual, result);
  if (holds_levels_) return;
  std::vector<double> shifts = level_sums(residual, kEvenly);
  std::ranges::transform(shifts, level_corrections_, shifts.begin(), std::multiplies());
  add_levels(shifts, kEvenly, result);
}

void SeriesPrior::filter(std::span<const double> residual, std::span<double> result) const {
  for (const Stretch& stretch : stretches_) {
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i) {
      scaled_[i] = scale_[i] * residual[i];
      result[i] = stretch.kernels->inverse.diagonal * scaled_[i];
    }
  }
  add_neighbours(&Kernels::inverse, scaled_, result);
  std::ranges::transform(result, scale_, result.begin(), std::multiplies());
}

// Each time scale gets its own sample, since a smooth series feels the weak springs of long reach as much as
// the stiff and short ones. Their lags follow the kernel, drawn from the evenly spread multiples of the
// golden ratio.
void SeriesPrior::for_each_spring(const SpringVisitor& visit) const {
  constexpr int64_t kLeastSample = 50000;
  constexpr double kGoldenRatio = 0.6180339887498949, kLeastStiffness = 1e-5;
  const double longest_stride = std::max(1.0, static_cast<double>(diagonal_.size()) / kLeastSample);
  std::vector<Array<int64_t>> means_of_level(levels_.count());
  for (const Stretch& stretch : stretches_) {
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i)
      means_of_level[stretch.level].push_back(i);
  }
  std::vector<int64_t> passed(levels_.count(), 0);
  double draw = 0;
  for (const Stretch& stretch : stretches_) {
    const Array<int64_t>& means = means_of_level[stretch.level];
    const int64_t first = std::exchange(passed[stretch.level], passed[stretch.level] + stretch.means.size());
    const auto& [decay, precision, inverse] = *stretch.kernels;
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i) visit(i, -1, kByPrecision(stretch));
    for (int k = 0; k < kTimeScales; ++k) {
      const double over_all_lags = precision.roots[k] * precision.roots[k] * decay[k] / (1 - decay[k]);
      if (!(over_all_lags > kLeastStiffness)) continue;
      // With more than the springs' reach between them, a sharp step in the series would often meet none.
      const double reach = -1 / std::log(decay[k]);
      const auto stride = static_cast<int64_t>(std::clamp(reach, 1.0, longest_stride));
      const double stiffness = kByWhiteWeight(stretch) * over_all_lags * static_cast<double>(stride);
      for (int64_t i = first + (stride - (first + k) % stride) % stride; i < passed[stretch.level];
           i += stride) {
        draw += draw < 1 - kGoldenRatio ? kGoldenRatio : kGoldenRatio - 1;
        const double partner = static_cast<double>(i + 1) - reach * std::log1p(-draw);
        // A partner beyond this rank is taken to be independent, which doubles the mean square.
        partner < static_cast<double>(means.size())
            ? visit(means[i], means[static_cast<int64_t>(partner)], stiffness)
            : visit(means[i], -1, 2 * stiffness);
      }
    }
  }
}

double SeriesPrior::free_constant(double sum, double count) const {
  if (holds_levels_) return 0;
  std::array totals{sum, count};
  comm_.combine(totals);
  return totals[1] > 0 ? totals[0] / totals[1] : 0;
}

void SeriesPrior::add_neighbours(Exponentials Kernels::*which, std::span<const double> values,
                                 std::span<double> result) const {
  // A rank first sums its own means for the ranks that come after it in either direction, if there are any.
  std::vector<Scales> forward(passage_.size(), Scales{}), backward = forward;
  if (comm_.rank() + 1 < comm_.size()) sweep<1, false>(which, values, forward, result);
  if (comm_.rank() > 0) sweep<-1, false>(which, values, backward, result);
  for (const int direction : {1, -1}) {
    std::vector<Scales> passage = passage_;
    carry_through_ranks(comm_, direction, flat(passage), flat(direction > 0 ? forward : backward));
  }
  sweep<1, true>(which, values, forward, result);
  sweep<-1, true>(which, values, backward, result);
}

// Between runs, in either direction, the sums refer to the time of the earlier run's last mean.
template <int Direction, bool Writes>
void SeriesPrior::sweep(Exponentials Kernels::*which, std::span<const double> values, std::span<Scales> sums,
                        std::span<double> result) const {
  for (std::size_t s = 0; s < stretches_.size(); ++s) {
    const Stretch& stretch = stretches_[Direction > 0 ? s : stretches_.size() - 1 - s];
    const Scales& roots = (stretch.kernels->*which).roots;
    const auto pass = [&](const Scales& decay, Slab means) {
      if (means.empty()) return;
      const int64_t first = Direction > 0 ? means.begin : means.end - 1;
      pass_means(decay, roots, Direction, means.size(), &values[first], Writes ? &result[first] : nullptr,
                 sums[stretch.series]);
    };
    const Slab entry{stretch.means.begin, stretch.means.begin + 1}, rest{entry.end, stretch.means.end};
    if (Direction > 0) pass(stretch.entry, entry);
    pass(stretch.kernels->decay, rest);
    if (Direction < 0) pass(stretch.entry, entry);
  }
}

}  // namespace ringscan
