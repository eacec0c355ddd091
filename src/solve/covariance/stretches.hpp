#pragma once

#include <tuple>
#include <vector>

#include "solve/covariance/wide_batch.hpp"

namespace ringscan {

/// How a sample enters the fit of one unknown pixel.
struct PixelTerm {
  int32_t pixel = -1;
  float weight = 0;
};

struct WeighedSample {
  /// The first term is the sample's place in the crossings. The second is its place in the map, if that is
  /// another pixel or the sample is no crossing. It weighs so little that it leaves the baselines as they
  /// are.
  std::array<PixelTerm, 2> terms{};
  /// These are its responses to I, Q and U.
  std::array<float, 3> responses{1, 0, 0};
  float variance = 0;  ///< This is the variance of its white noise, or zero if it takes no part.

  float weight() const { return terms[0].weight + terms[1].weight; }
};

/// What one point in time counts in each sum of a stretch. The last value only fills a vector register.
using Shares = std::array<float, 4>;

/// The sparse matrix that turns a series in time into the sums of a segment's stretches. Its rows are the
/// first sum of every stretch, then any second, and then any third.
struct StretchShares {
  struct Points {
    int32_t begin, end;
    int32_t first_share;  ///< This is where they start in `shares`.
  };
  int sums = 1;  ///< Each stretch has this many sums, 1 or 3.
  /// The points in time that each stretch covers. Neither their beginnings nor their ends fall.
  std::vector<Points> points;
  std::vector<Shares> shares;

  int64_t count() const { return std::ssize(points); }
  /// Returns the matrix times a series.
  std::vector<float> sums_of(std::span<const float> series) const;
  auto parts() { return std::tie(sums, points, shares); }
};

/// Adds `factor` times the matrix times `series` to `sums`.
void add_to_sums(float factor, const StretchShares& matrix, Batch<const float> series, Batch<float> sums);
/// Adds the transpose of the matrix times `sums` to `series`.
void add_to_series(const StretchShares& matrix, Batch<const float> sums, Batch<float> series);

/// All that the map-maker takes from a segment. A stretch is a short run of samples in one pixel that share a
/// fitted amplitude. Its first sum is their weighted mean. Two more tell how they vary with their responses
/// to Q and U, and see neither I nor the amplitude. The sums have independent white noise, so they serve as
/// samples.
struct Stretches {
  StretchShares of_samples;
  std::vector<WeighedSample> sums;
  /// The stretches in each baseline. It is empty where each sample has an amplitude.
  std::vector<int32_t> in_baselines;
  bool are_even = true;  ///< The samples within each stretch have the same weight.

  int64_t count() const { return of_samples.count(); }
  int32_t samples_in(int64_t stretch) const {
    return of_samples.points[stretch].end - of_samples.points[stretch].begin;
  }
  int64_t sample_count() const { return of_samples.points.back().end; }
  auto parts() { return std::tie(of_samples, sums, in_baselines, are_even); }
};

/// Cuts samples into stretches. Without `baseline_lengths`, each sample has an amplitude and so is a stretch.
Stretches stretches_of(std::span<const WeighedSample> samples, std::span<const int32_t> baseline_lengths,
                       bool polarised);

}  // namespace ringscan
