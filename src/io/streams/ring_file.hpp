#pragma once

#include "io/streams/summary.hpp"

// These functions read ringscan's own layout, whose datasets have the shape (detectors, rings, samples) or
// (rings, samples). In a continuous scan the first of several axes is the detector, and the rest are time.
// They make no MPI call, and throw `InputError`.
namespace ringscan::streams {

/// Summarises a file, and checks its attributes and the shapes of its datasets.
FileSummary summarise_ring_file(const Hdf5Reader& file, const StreamsRequest& request);

/// Returns the datasets whose sum is mapped. All are in the unit of /total.
std::vector<std::string> ring_fields(const Hdf5Reader& file, const StreamsRequest& request);

/// Says whether the file's pixels are in HEALPix's ring order.
bool is_ring_ordered(const Hdf5Reader& file);

}  // namespace ringscan::streams
