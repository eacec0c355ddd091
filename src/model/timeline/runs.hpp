#pragma once

#include "model/noise/series_spectrum.hpp"
#include "model/timeline/sample_source.hpp"

// A slow scan stays in a pixel for many samples. Such a run is summed in vectors, and then binned once.
namespace ringscan {

/// Runs are not worth finding if they have fewer samples than this on average.
inline constexpr int64_t kLeastMeanRun = 5;

/// Returns the largest absolute value, or 0 if there are none.
float largest_magnitude(std::span<const float> values);

/// Sets `ends` to the place after each run of equal pixels.
void find_runs(std::span<const int32_t> pixels, Array<int32_t>& ends);

/// Cuts a segment's runs into passages, which also end with a baseline or after `kMostHits` samples. Calls
/// `passage(first sample, samples)` for each, and `end_baseline()` after the last one of each baseline.
template <class Passage, class EndBaseline>
void for_each_passage(const Timeline& timeline, std::size_t segment, const Array<int32_t>& run_ends,
                      Passage passage, EndBaseline end_baseline) {
  const int32_t* run_end = run_ends.data();
  timeline.for_each_baseline(segment, [&](int64_t /*baseline*/, Slab samples) {
    for (int64_t s = samples.begin; s < samples.end;) {
      const int64_t stop = std::min({int64_t{*run_end}, samples.end, s + kMostHits});
      if (stop == *run_end) ++run_end;
      passage(s, static_cast<uint8_t>(stop - s));
      s = stop;
    }
    end_baseline();
  });
}

/// Sums the values of each run, and unless `q` is null their products with q and u. The runs follow one
/// another from the first value. `sums` has the shape (runs, stokes, streams).
void sum_runs(std::span<const uint8_t> lengths, const float* q, const float* u,
              const SegmentValues<float>& values, double* sums);
void sum_runs(std::span<const uint8_t> lengths, const float* q, const float* u,
              const SegmentValues<double>& values, double* sums);

}  // namespace ringscan
