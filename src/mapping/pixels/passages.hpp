#pragma once

#include <array>
#include <span>

#include "core/array.hpp"
#include "core/small_vector.hpp"

namespace ringscan {

/// Passages whose slots are fetched ahead of use.
constexpr uint32_t kPassagesAhead = 64;

/// The sums of the Stokes weights over one passage, before their factors.
template <int Stokes>
struct PassageWeights {
  double intensity;
  TwoDoubles polarised{};

  PassageWeights& operator+=(const PassageWeights& other) {
    intensity += other.intensity;
    polarised += other.polarised;
    return *this;
  }
  std::array<double, Stokes> with_unit(double unit) const {
    if constexpr (Stokes == 1) {
      return {intensity};
    } else {
      return {intensity, unit * polarised[0], unit * polarised[1]};
    }
  }
};

/// One segment's passages: the runs of a baseline's samples through a pixel, in order of time. Flagged
/// samples belong to none.
///
/// Stokes weights are cut to whole multiples of `step`, which keeps their single precision. Their sums are
/// then exact in 32 bits, so the table and the samples describe the very same system.
struct Passages {
  Array<uint32_t> ends;  ///< Of each baseline.
  Array<int32_t> slot;
  Array<uint8_t> hits;
  Array<int32_t> steps;  ///< Shape (passages, 2): the sums of q and u. Empty for I alone.
  Array<double> sums;    ///< In their place where weights differ: those of w, w q and w u.
  double weight = 1;
  float step = 1;
  bool has_flags = false;
  /// Has the slots, hits and baselines of the segment before, as another detector of one beam does.
  bool repeats = false;
};

/// Reads the weights of passages. Those of number i are `factor` x `(*this)(i).with_unit(unit)`.
template <int Stokes, bool OwnSums>
struct WeightReader {
  static constexpr int kStokes = Stokes;
  static constexpr bool kOwnSums = OwnSums;

  explicit WeightReader(const Passages& passages)
      : factor(OwnSums ? 1 : passages.weight),
        unit(OwnSums ? 1 : passages.step),
        hits(passages.hits.data()),
        steps(passages.steps.data()),
        sums(passages.sums.data()) {}

  PassageWeights<Stokes> operator()(int64_t i) const {
    const double intensity = OwnSums ? sums[Stokes * i] : hits[i];
    if constexpr (Stokes == 1) return {intensity};
    return {intensity, OwnSums ? load_two(sums + 3 * i + 1) : load_two(steps + 2 * i)};
  }

  double factor, unit;
  const uint8_t* hits;
  const int32_t* steps;
  const double* sums;
};

/// Calls `work` with the reader that suits the passages.
template <class Work>
void with_weights(const Passages& passages, int stokes, Work&& work) {
  if (passages.sums.empty()) {
    stokes == 1 ? work(WeightReader<1, false>(passages)) : work(WeightReader<3, false>(passages));
  } else {
    stokes == 1 ? work(WeightReader<1, true>(passages)) : work(WeightReader<3, true>(passages));
  }
}

/// Calls `work(passages, copies)` for each segment that is no repeat, with the number of those like it.
template <class Work>
void for_each_distinct(std::span<const Passages> segments, Work work) {
  for (std::size_t k = 0, end = 1; k < segments.size(); k = end++) {
    while (end < segments.size() && segments[end].repeats) ++end;
    work(segments[k], static_cast<int>(end - k));
  }
}

/// Adds H a to sums in the slots.
void project(std::span<const Passages> segments, int stokes, const double* amplitudes, double* sums);
/// Subtracts H' m, from values in the slots.
void subtract_scanned(std::span<const Passages> segments, int stokes, const double* values, double* result);

}  // namespace ringscan
