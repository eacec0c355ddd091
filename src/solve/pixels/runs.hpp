#pragma once

#include "model/timeline/sample_source.hpp"

// A slow scan stays in a pixel for many samples. Such a run is summed in vectors, and then binned once.
namespace ringscan {

/// Runs are not worth finding if they have fewer samples than this on average.
inline constexpr int64_t kLeastMeanRun = 5;

/// Sets `ends` to the place after each run of equal pixels.
void find_runs(std::span<const int32_t> pixels, Array<int32_t>& ends);

/// Sums the values of each run, and unless `q` is null their products with q and u. The runs follow one
/// another from the first value. `sums` has the shape (runs, stokes, streams).
void sum_runs(std::span<const uint8_t> lengths, const float* q, const float* u,
              const SegmentValues<float>& values, double* sums);
void sum_runs(std::span<const uint8_t> lengths, const float* q, const float* u,
              const SegmentValues<double>& values, double* sums);

}  // namespace ringscan
