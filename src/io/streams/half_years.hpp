#pragma once

#include "base/vec3.hpp"
#include "io/streams/summary.hpp"
#include "model/scan/strategy.hpp"

// These functions find where in the year the samples of files lie. They make no MPI call, and throw
// `InputError`.
namespace ringscan::streams {

inline constexpr double kHalfYearSeconds = kYearSeconds / 2;

/// Returns the whole half-years that have passed after so many seconds. A time that falls short of a
/// half-year only by rounding counts as having reached it.
inline int32_t half_years_in(double seconds) {
  return static_cast<int32_t>(std::min(seconds / kHalfYearSeconds * (1 + 1e-12), 1e9));
}

/// Returns the ecliptic direction away from the Sun for each ring of a file. It follows from the orbital
/// velocity, or else from a simulation's settings, or else from the spin axes. The list is empty if the file
/// has none of these.
std::vector<Vec3> anti_sun_directions(const Hdf5Reader& file, const FileSummary& summary);

/// Returns for each ring of all these files the whole half-years since the first ring, as a simulation counts
/// them. The list is empty if any file cannot tell.
std::vector<int32_t> ring_surveys(const std::vector<FileSummary>& files);

}  // namespace ringscan::streams
