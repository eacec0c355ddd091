#pragma once

#include "base/mpi/comm.hpp"
#include "ringscan/mapper.hpp"
#include "solve/options.hpp"

// What can be told of a `Mapper`'s input without reading its samples.
namespace ringscan {

template <class... Spans>
int64_t size_of(const std::variant<Spans...>& array) {
  return std::visit([](const auto& span) { return std::ssize(span); }, array);
}

inline int64_t sample_count(const SampleArrays& samples) {
  return std::max({size_of(samples.pixels), size_of(samples.theta), size_of(samples.quaternions) / 4});
}

/// Throws `InputError`.
void check_samples(const SampleArrays& samples, bool polarised, const MapperOptions& options);
/// Collective.
MapMakerOptions checked_options(const Comm& comm, const MapGrid& grid, const MapperOptions& options);

/// The nested pixel of each in RING order.
Array<int32_t> ring_order(int nside);

}  // namespace ringscan
