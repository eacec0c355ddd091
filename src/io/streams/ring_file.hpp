#pragma once

#include "io/streams/summary.hpp"

// ringscan's own layout: datasets of shape (detectors, rings, samples) or (rings, samples). In a continuous
// scan the first of several axes is the detector, and the rest is time.
namespace ringscan::streams {

/// Checks the attributes and the shapes. No MPI; throws `InputError`.
FileSummary summarise_ring_file(const Hdf5Reader& file, const StreamsRequest& request);

/// The datasets whose sum is mapped. All are in the unit of /total.
std::vector<std::string> ring_fields(const Hdf5Reader& file, const StreamsRequest& request);

/// Whether the pixels are in HEALPix's ring order.
bool is_ring_ordered(const Hdf5Reader& file);

}  // namespace ringscan::streams
