#pragma once

#include "io/stream_input.hpp"
#include "io/streams/summary.hpp"

// ringscan's own layout: datasets of shape (detectors, rings, samples) or (rings, samples).
namespace ringscan::streams {

/// Checks the attributes and the shapes. No MPI; throws `InputError`.
FileSummary summarise_ring_file(const Hdf5Reader& file, const Settings& settings, const SizeLimit& limit);

/// The datasets whose sum is mapped. All are in the unit of /total.
std::vector<std::string> ring_fields(const Hdf5Reader& file, const Settings& settings);

/// Whether the pixels are in HEALPix's ring order.
bool is_ring_ordered(const Hdf5Reader& file);

/// Fills in `streams`, whose grids are set, with this rank's slab of rings. Collective.
void read_rings(const Comm& comm, Share share, const std::vector<FileSummary>& files, const SizeLimit& limit,
                Settings& settings, ObservedStreams& streams);

}  // namespace ringscan::streams
