#include "analyse/noise_fit/trial_map.hpp"

#include <numeric>

#include "base/dispatch.hpp"
#include "base/log.hpp"
#include "solve/calibration/fit_failure.hpp"
#include "solve/solvers/solution_check.hpp"

namespace ringscan {
namespace {

// The solver may leave a residual that is this share of what white noise puts into the right-hand side.
constexpr double kResidualInWhiteNoise = 1e-2;

// Sets `rest` to the values less the sky in their slots.
template <int Stokes, class T>
[[gnu::always_inline]] inline void subtract_slots(const SegmentView& view, const double* sky,
                                                  std::span<const T> values, double* __restrict rest) {
  const int64_t length = std::ssize(values);
  const float *q = view.q, *u = view.u;
  const auto subtract = [&](int32_t slot, int64_t first, auto count) {
    const double* pixel = sky + int64_t{Stokes} * slot;
    const double intensity = pixel[0], of_q = pixel[Stokes / 3], of_u = pixel[Stokes - 1];
    for (int64_t i = first; i < first + count; ++i)
      rest[i] = values[i] - (Stokes == 1 ? intensity : intensity + of_q * q[i] + of_u * u[i]);
  };
  const auto fetch = [=](int32_t slot) {
    __builtin_prefetch(sky + int64_t{Stokes} * slot);
    if (Stokes > 1) __builtin_prefetch(sky + int64_t{Stokes} * slot + Stokes - 1);
  };
  constexpr int64_t kAhead = 48, kBlock = 16;
  if (view.run_slots.empty()) {
    for (int64_t i = 0; i < length; ++i) {
      fetch(view.slots[std::min(i + kAhead, length - 1)]);
      subtract(view.slots[i], i, std::integral_constant<int64_t, 1>());
    }
    return;
  }
  // A run goes in whole vectors, and the next run overwrites what they wrote beyond it.
  const int64_t runs = std::ssize(view.run_slots);
  for (int64_t run = 0, first = 0; run < runs; first += view.run_lengths[run++]) {
    fetch(view.run_slots[std::min(run + kAhead / 4, runs - 1)]);
    const int64_t end = first + view.run_lengths[run];
    if (end + kBlock > length) {
      subtract(view.run_slots[run], first, end - first);
      continue;
    }
    for (int64_t i = first; i < end; i += kBlock)
      subtract(view.run_slots[run], i, std::integral_constant<int64_t, kBlock>());
  }
}

[[gnu::flatten]] RINGSCAN_DISPATCHED void subtract_sky(const SegmentView& view, bool polarised,
                                                       const double* sky, const Values& values,
                                                       double* __restrict rest) {
  const auto subtract = [&](auto series) {
    polarised ? subtract_slots<3>(view, sky, series, rest) : subtract_slots<1>(view, sky, series, rest);
  };
  const auto* floats = std::get_if<SegmentValues<float>>(&values);
  floats != nullptr ? subtract(floats->first) : subtract(std::get<SegmentValues<double>>(values).first);
}

}  // namespace

TrialMap::TrialMap(const Comm& comm, SampleSource& placed, const MapMakerOptions& options)
    : map_maker_(comm, placed, options) {
  const SkyMap hits = map_maker_.tables().hits();
  double unknowns = 0;
  for (const double count : hits.values) unknowns += std::min<double>(count, placed.timeline().stokes());
  hits_for_each_unknown_ = comm.sum(std::reduce(hits.values.begin(), hits.values.end())) / comm.sum(unknowns);
  const Array<double>& weights = map_maker_.offsets().weights();
  white_norm_ = std::sqrt(comm.sum(std::reduce(weights.begin(), weights.end())));
}

double TrialMap::bin(SampleSource& streams) {
  map_maker_.bin(streams, 1, work_);
  return norm_over_ranks(map_maker_.comm(), work_.equations.rhs);
}

void TrialMap::solve(double norm) {
  work_.equations.enough = norm > 0 ? std::min(goal_ / norm, kResidualInWhiteNoise) : 0;
  map_maker_.destripe({&work_, 1});
}

// Streams may be far quieter than their weights say, as where files state no level.
void TrialMap::map_data(SampleSource& streams, bool have_set_prior) {
  const double norm = bin(streams);
  goal_ = kResidualInWhiteNoise * std::min(white_norm_, norm);
  have_set_prior ? as_part_of_fit([&] { solve(norm); }) : solve(norm);
}

void TrialMap::map_twin(SampleSource& streams) {
  const double norm = bin(streams);
  as_part_of_fit([&] { solve(norm); });
}

bool TrialMap::is_converged(double white_scale) const {
  return goal_ <= 2 * kResidualInWhiteNoise * white_scale * white_norm_;
}

void TrialMap::for_each_residual(SampleSource& streams,
                                 const std::function<void(std::size_t, std::span<double>)>& visit) {
  ScanTables& tables = map_maker_.tables();
  const Timeline& timeline = tables.timeline();
  Binner& binner = tables.binners().front();
  const double* sky = binner.fetch([&, &map = work_.destriped](int32_t pixel, double* values) {
    for (int k = 0; k < map.components; ++k)
      values[k] = tables.coupling(pixel) != nullptr ? map.at(pixel, k) : NAN;
  });
  std::fill_n(binner.sums() + int64_t{timeline.stokes()} * binner.table().slot_count, timeline.stokes(), NAN);

  Array<double> rest;
  Progress progress("taking the map from the samples", std::ssize(timeline.segments));
  map_maker_.comm().together([&] {
    for (std::size_t k = 0; k < timeline.segments.size(); ++k, progress.advance()) {
      const SegmentView view = tables.crossings_of(streams, k);
      rest.resize(timeline.samples_of(k).size());
      subtract_sky(view, timeline.polarised, sky, streams.values(k), rest.data());
      visit(k, rest);
    }
  });
}

}  // namespace ringscan
