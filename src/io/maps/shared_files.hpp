#pragma once

#include "base/mpi/comm.hpp"
#include "io/maps/sky_files.hpp"
#include "simulate/sky.hpp"
#include "solve/pixels/crossing_mask.hpp"

// Rank 0 reads a file in pieces, and all ranks keep what they need of it. Collective.
namespace ringscan {

/// A map or a_lm, in kelvin of `request.output_scale`. a_lm are turned into `frame`, and cut at `lmax` unless
/// that is 0.
Sky load_sky_file(const Comm& comm, const SkyRequest& request, Frame frame, int lmax);
/// Reads only the header of a map, but a_lm right through. Not collective.
SkySize size_of_sky_file(const SkyRequest& request, Frame frame, int lmax);

/// Each rank holds one bit for each pixel of the mask.
CrossingMask load_mask(const Comm& comm, const std::string& path, std::optional<Frame> frame,
                       const std::string& column);

}  // namespace ringscan
