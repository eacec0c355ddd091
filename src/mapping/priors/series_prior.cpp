#include "mapping/priors/series_prior.hpp"

#include <algorithm>
#include <cmath>

#include "parallel/recurrence.hpp"

namespace ringscan {
namespace {

std::span<double> flat(std::span<Scales> rows) {
  return {reinterpret_cast<double*>(rows.data()), rows.size() * kTimeScales};
}

// Positive kernels reach no further than a random walk.
MeanSpectrum at_most_a_walk(MeanSpectrum spectrum) {
  for (NoiseSpectrum* part : {&spectrum.noise, &spectrum.added}) part->slope = std::min(part->slope, 2.0);
  return spectrum;
}

// The diagonal block of the normal matrix that the preconditioner inverts, in units of the white weight.
double stiffness(const SeriesPrior::Model& model, double cycles) {
  double sum = at_most_a_walk(model.spectrum).precision(cycles) + (model.followers.empty() ? 1 : 0);
  for (const MeanSpectrum& follower : model.followers) {
    const double share = SeriesPrior::follower_share(follower);
    sum += (1 - share) * (1 - share) + share * share * at_most_a_walk(follower).precision(cycles);
  }
  return sum;
}

}  // namespace

SeriesPrior::SeriesPrior(const Comm& comm, std::span<const Run> runs, std::span<const double> data_weights)
    : comm_(comm) {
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

  // For each series: 1 once it has begun, the time at which its last run ended, and that run's step.
  std::vector<double> before(3 * series, 0), kept(3 * series, 1);
  const auto pass = [&](const Run& run) {
    std::ranges::copy(std::array{1.0, run.start_s + run.duration_s, run.model.spectrum.step_s},
                      &before[3 * run.series]);
    std::fill_n(&kept[3 * run.series], 3, 0);
  };
  std::ranges::for_each(runs, pass);
  carry_through_ranks(comm, 1, kept, before);

  Scales ones;
  ones.fill(1);
  passage_.assign(series, ones);
  bool pinned = false;
  for (const Run& run : runs) {
    const double step = run.model.spectrum.step_s;
    const auto [found, is_new] = kernels_.try_emplace(run.model);
    Kernels& kernels = found->second;
    if (is_new) {
      Scales rates;
      for (int k = 0; k < kTimeScales; ++k) kernels.decay[k] = std::exp(-(rates[k] = step / times[k]));
      kernels.precision = fit_differences(
          [spectrum = at_most_a_walk(run.model.spectrum)](double x) { return spectrum.precision(x); }, rates);
      kernels.inverse = fit_products(
          [&](double x) { return 1 / stiffness(run.model, std::min(std::hypot(x, lowest_hz * step), 0.5)); },
          rates);
      pinned = pinned || kernels.precision.diagonal > 0;
    }
    const double* previous = &before[3 * run.series];
    const double gap = run.start_s - previous[1];
    const bool continues = previous[0] > 0 && gap > -step / 2;
    const double lag = continues ? std::max(gap, 0.0) + (previous[2] + step) / 2 : INFINITY;
    const int64_t begin = stretches_.empty() ? 0 : stretches_.back().means.end;
    Stretch stretch{run.series, {begin, begin + run.count}, std::sqrt(run.white_weight), &kernels, {}};
    for (int k = 0; k < kTimeScales; ++k) {
      stretch.entry[k] = std::exp(-lag / times[k]);
      passage_[run.series][k] *= std::exp(-(lag + step * static_cast<double>(run.count - 1)) / times[k]);
    }
    stretches_.push_back(stretch);
    pass(run);
  }
  has_free_constant_ = !comm.any(pinned);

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
}

void SeriesPrior::apply(std::span<const double> means, std::span<double> result) const {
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
}

void SeriesPrior::precondition(std::span<const double> residual, std::span<double> result) const {
  for (const Stretch& stretch : stretches_) {
    for (int64_t i = stretch.means.begin; i < stretch.means.end; ++i) {
      scaled_[i] = scale_[i] * residual[i];
      result[i] = stretch.kernels->inverse.diagonal * scaled_[i];
    }
  }
  add_neighbours(&Kernels::inverse, scaled_, result);
  std::ranges::transform(result, scale_, result.begin(), std::multiplies());
}

double SeriesPrior::free_constant(double sum, double count) const {
  if (!has_free_constant_) return 0;
  std::array totals{sum, count};
  comm_.combine(totals);
  return totals[1] > 0 ? totals[0] / totals[1] : 0;
}

void SeriesPrior::add_neighbours(Exponentials Kernels::*which, std::span<const double> values,
                                 std::span<double> result) const {
  const auto go = [&]<int Direction>() {
    std::vector<Scales> sums(passage_.size(), Scales{});
    if (comm_.size() > 1) {
      std::vector<Scales> passage = passage_;
      sweep<Direction, false>(which, values, sums, result);
      carry_through_ranks(comm_, Direction, flat(passage), flat(sums));
    }
    sweep<Direction, true>(which, values, sums, result);
  };
  go.template operator()<1>();
  go.template operator()<-1>();
}

// Between runs, in either direction, the sums refer to the time of the earlier run's last mean.
template <int Direction, bool Writes>
void SeriesPrior::sweep(Exponentials Kernels::*which, std::span<const double> values, std::span<Scales> sums,
                        std::span<double> result) const {
  for (std::size_t s = 0; s < stretches_.size(); ++s) {
    const Stretch& stretch = stretches_[Direction > 0 ? s : stretches_.size() - 1 - s];
    const Scales roots = (stretch.kernels->*which).roots;
    Scales sum = sums[stretch.series];
    const Slab means = stretch.means;
    for (int64_t i = Direction > 0 ? means.begin : means.end - 1; means.contains(i); i += Direction) {
      const Scales& decay = i == means.begin ? stretch.entry : stretch.kernels->decay;
      const double value = values[i];
      std::array<double, 4> seen{};
#pragma GCC unroll 16
      for (int k = 0; k < kTimeScales; ++k) {
        const double arriving = Direction > 0 ? decay[k] * sum[k] : sum[k];
        seen[k % 4] += roots[k] * arriving;
        sum[k] = (Direction > 0 ? 1 : decay[k]) * (arriving + roots[k] * value);
      }
      if constexpr (Writes) result[i] += (seen[0] + seen[1]) + (seen[2] + seen[3]);
    }
    sums[stretch.series] = sum;
  }
}

std::vector<int32_t> series_of(const Comm& comm, std::span<const Segment> segments) {
  int32_t streams = 1;
  for (const Segment& segment : segments) streams = std::max(streams, segment.stream + 1);
  streams = comm.max(streams);
  std::vector<int32_t> series;
  series.reserve(segments.size());
  for (const Segment& segment : segments) series.push_back(segment.detector * streams + segment.stream);
  return series;
}

}  // namespace ringscan
