#include "mapping/pixels/passage_table.hpp"

#include <algorithm>
#include <cmath>

#include <numeric>
#include "parallel/pixel_set.hpp"

namespace ringscan {
namespace {

// With these two, a sum of steps stays below 2^31.
constexpr int kMostHits = 255;
constexpr int kStepBits = 23;
// Passages whose slots are fetched ahead of use.
constexpr int64_t kLookAhead = 24;

float step_for(const Placement& placement) {
  float largest = 0x1p-60F;
  for (const Array<float>* weights : {&placement.q, &placement.u}) {
    for (const float weight : *weights) largest = std::max(largest, std::abs(weight));
  }
  return std::exp2(std::ceil(std::log2(largest)) - kStepBits);
}

}  // namespace

PassageTable::PassageTable(const Comm& comm, const Timeline& timeline, bool on_crossing_grid,
                           bool holds_samples)
    : PixelRoutes{comm, on_crossing_grid ? timeline.crossing_grid : timeline.grid, timeline.stokes()},
      timeline_(timeline),
      on_crossing_grid_(on_crossing_grid),
      holds_samples_(holds_samples) {}

void PassageTable::hold(const Placement& placement, const Passages& passages, HeldSamples& held) const {
  const auto cut = [step = passages.step](const Array<float>& weights, Array<float>& result) {
    result.resize(weights.size());
    const float inverse = 1 / step;
    for (std::size_t i = 0; i < weights.size(); ++i)
      result[i] = step * static_cast<float>(static_cast<int32_t>(weights[i] * inverse));
  };
  cut(placement.q, held.q);
  cut(placement.u, held.u);
  const Array<int32_t>& pixel = pixels_of(placement);
  held.slot.resize(pixel.size());
  std::ranges::copy(pixel, held.slot.begin());
  held.weights.resize(placement.white.of_sample.size());
  std::ranges::transform(placement.white.of_sample, held.weights.begin(),
                         [](double sigma) { return 1 / (sigma * sigma); });
}

void PassageTable::append(const Placement& placement) {
  const std::size_t segment = segments_.size();
  Passages& passages = segments_.emplace_back();
  passages.weight = 1 / (placement.white.sigma * placement.white.sigma);
  passages.step = step_for(placement);
  HeldSamples& held = holds_samples_ ? held_.emplace_back() : latest_;
  hold(placement, passages, held);

  // The first entry is a spare, so that a sample never needs a branch to open a passage.
  const Slab range = timeline_.samples_of(segment), baselines = timeline_.segments[segment].baselines;
  const bool varies = !held.weights.empty(), has_steps = stokes > 1 && !varies;
  growing_.slot.resize(range.size() + 1);
  growing_.hits.resize(range.size() + 1);
  growing_.steps.resize(has_steps ? 2 * (range.size() + 1) : 0);
  growing_.sums.assign(varies ? stokes * (range.size() + 1) : 0, 0);
  const float inverse = 1 / passages.step;
  int64_t count = 0;
  for (int64_t b = baselines.begin, s = 0; b < baselines.end; ++b) {
    int32_t last = -1, hits = 0, q = 0, u = 0;
    for (const int64_t end = timeline_.baseline_start[b + 1] - range.begin; s < end; ++s) {
      const int32_t pixel = held.slot[s];
      if (pixel < 0) {
        passages.has_flags = true;
        continue;
      }
      const int32_t stays = pixel == last && hits < kMostHits ? -1 : 0;
      count += 1 + stays;
      growing_.slot[count] = last = pixel;
      growing_.hits[count] = static_cast<uint8_t>(hits = (hits & stays) + 1);
      if (has_steps) {
        growing_.steps[2 * count] = q = (q & stays) + static_cast<int32_t>(held.q[s] * inverse);
        growing_.steps[2 * count + 1] = u = (u & stays) + static_cast<int32_t>(held.u[s] * inverse);
      }
      for (int k = 0; k < stokes && varies; ++k)
        growing_.sums[stokes * count + k] += held.weights[s] * (k == 0 ? 1 : k == 1 ? held.q[s] : held.u[s]);
    }
    growing_.ends.push_back(static_cast<uint32_t>(count));
  }
  const auto keep = [count]<class T>(const Array<T>& from, Array<T>& to, int64_t width) {
    to.resize(from.empty() ? 0 : count * width);
    if (!to.empty()) std::copy_n(&from[width], to.size(), to.begin());
  };
  keep(growing_.slot, passages.slot, 1);
  keep(growing_.hits, passages.hits, 1);
  keep(growing_.steps, passages.steps, 2);
  keep(growing_.sums, passages.sums, stokes);
  passages.ends = growing_.ends;
  growing_.ends.clear();
}

void PassageTable::finish() {
  growing_ = {};
  std::vector<std::span<int32_t>> lists(segments_.size());
  std::ranges::transform(segments_, lists.begin(), [](Passages& each) { return std::span(each.slot); });
  const Array<int32_t> touched = renumber_pixels(lists, grid.pixel_count());
  connect(touched, Array<int32_t>(touched.size(), 1));
  for (std::size_t k = 0; k < held_.size(); ++k) number_samples(k, held_[k]);
}

// Where a segment has flags, `held.slot` comes with its flagged samples negative.
void PassageTable::number_samples(std::size_t segment, HeldSamples& held) const {
  const Passages& passages = segments_[segment];
  const int64_t length = timeline_.samples_of(segment).size();
  held.slot.resize(length);
  int32_t* slot = held.slot.data();
  if (passages.has_flags) {
    for (int64_t s = 0, next = 0, left = 0; s < length; ++s) {
      if (slot[s] >= 0 && left-- == 0) left = passages.hits[next++] - 1;
      slot[s] = slot[s] < 0 ? slot_count : passages.slot[next - 1];
    }
    return;
  }
  // Most passages are short, and writing past one is cheaper than asking how long it is.
  constexpr int64_t kAtOnce = 4;
  for (int64_t i = 0, s = 0; s < length; s += passages.hits[i++]) {
    if (passages.hits[i] <= kAtOnce && s + kAtOnce <= length) {
      std::fill_n(slot + s, kAtOnce, passages.slot[i]);
    } else {
      std::fill_n(slot + s, passages.hits[i], passages.slot[i]);
    }
  }
}

bool PassageTable::needs_placement(std::size_t segment) const {
  return !holds_samples_ && (stokes > 1 || segments_[segment].has_flags || !segments_[segment].sums.empty());
}

SegmentView PassageTable::view(std::size_t segment, const Placement& placement) {
  HeldSamples& held = holds_samples_ ? held_[segment] : latest_;
  const Passages& passages = segments_[segment];
  if (needs_placement(segment)) hold(placement, passages, held);
  if (!holds_samples_) number_samples(segment, held);
  return {held.slot.data(), std::ssize(held.slot), held.q.data(),
          held.u.data(),    passages.weight,       passages.sums.empty() ? nullptr : held.weights.data()};
}

void PassageTable::project(std::span<const double> amplitudes, double* sums) const {
  const double* amplitude = amplitudes.data();
  for (const Passages& passages : segments_) {
    passages.with_weights(stokes, [&, slot = passages.slot.data(), last = std::ssize(passages.slot) - 1](
                                      double factor, auto weights) {
      constexpr int64_t kStokes = std::tuple_size_v<decltype(weights(0))>;
      int64_t i = 0;
      for (const int64_t end : passages.ends) {
        for (const double scaled = factor * *amplitude++; i < end; ++i) {
          __builtin_prefetch(sums + kStokes * slot[std::min(i + kLookAhead, last)], 1);
          const auto weight = weights(i);
          for (int k = 0; k < kStokes; ++k) sums[kStokes * slot[i] + k] += scaled * weight[k];
        }
      }
    });
  }
}

void PassageTable::subtract_scanned(const double* values, std::span<double> result) const {
  double* row = result.data();
  for (const Passages& passages : segments_) {
    passages.with_weights(stokes, [&, slot = passages.slot.data(), last = std::ssize(passages.slot) - 1](
                                      double factor, auto weights) {
      constexpr int64_t kStokes = std::tuple_size_v<decltype(weights(0))>;
      int64_t i = 0;
      for (const int64_t end : passages.ends) {
        std::array<double, kStokes> sums{};
        for (; i < end; ++i) {
          __builtin_prefetch(values + kStokes * slot[std::min(i + kLookAhead, last)]);
          const auto weight = weights(i);
          for (int k = 0; k < kStokes; ++k) sums[k] += weight[k] * values[kStokes * slot[i] + k];
        }
        *row++ -= factor * std::accumulate(sums.begin(), sums.end(), 0.0);
      }
    });
  }
}

double PassageTable::bytes(const TableLoad& load, double baselines, bool holds_samples) {
  const double weights =
      load.sample_weights ? sizeof(double) * load.stokes : sizeof(int32_t) * (load.stokes - 1);
  const double held =
      sizeof(int32_t) + sizeof(float) * (load.stokes - 1) + (load.sample_weights ? sizeof(double) : 0);
  return (sizeof(int32_t) + sizeof(uint8_t) + weights) * load.cells +
         sizeof(int32_t) * (baselines + load.slots) + (holds_samples ? held * load.samples : 0);
}

}  // namespace ringscan
