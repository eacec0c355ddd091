#pragma once

#include "front/library/caller.hpp"
#include "ringscan/mapper.hpp"
#include "run/pipeline/pipeline_options.hpp"

// These checks tell what they can of a caller's arrays and options without reading the samples.
namespace ringscan {

template <class... Spans>
int64_t size_of(const std::variant<Spans...>& array) {
  return std::visit([](const auto& span) { return std::ssize(span); }, array);
}

inline int64_t sample_count(const SampleArrays& samples) {
  return std::max({size_of(samples.pixels), size_of(samples.theta), size_of(samples.quaternions) / 4});
}

// These three need no other rank, and throw `InputError`.
void require_size(std::size_t size, std::size_t samples, const char* name);
void check_samples(const SampleArrays& samples, bool polarised, const MapperOptions& options);
Grid checked_grid(const MapGrid& grid);

/// Translates the caller's options, but for the prior, which the samples may decide. All ranks must call it.
PipelineOptions checked_options(const Comm& comm, const MapGrid& grid, const MapperOptions& options);

/// Returns the nested number of each pixel in RING order.
Array<int32_t> ring_order(int nside);

}  // namespace ringscan
