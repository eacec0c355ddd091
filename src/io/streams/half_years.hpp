#pragma once

#include "base/vec3.hpp"
#include "io/streams/summary.hpp"
#include "model/scan/strategy.hpp"

// Where the samples of files lie in the year. No MPI; throws `InputError`.
namespace ringscan::streams {

inline constexpr double kHalfYearSeconds = kYearSeconds / 2;

/// The half-years that have passed after so many seconds. A time that is due at the turn is there.
inline int32_t half_years_in(double seconds) {
  return static_cast<int32_t>(std::min(seconds / kHalfYearSeconds * (1 + 1e-12), 1e9));
}

/// For each ring of a file, the ecliptic direction away from the Sun. It follows from the orbital velocity,
/// else from a simulation's settings, else from the spin axes. Empty if the file has none of these.
std::vector<Vec3> anti_sun_directions(const Hdf5Reader& file, const FileSummary& summary);

/// For each ring of all these files, the half-years since the first, as a simulation counts them. Empty if
/// any file cannot tell.
std::vector<int32_t> ring_surveys(const std::vector<FileSummary>& files);

}  // namespace ringscan::streams
