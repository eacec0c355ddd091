#pragma once

#include <vector>

#include "parallel/comm.hpp"
#include "parallel/sky_map.hpp"

namespace ringscan {

/// The highest multipole that spectra on this grid are measured to.
int spectrum_lmax(const Grid& grid);

/// The map's C_l in its unit squared, on every rank. Shape (kinds, spectrum_lmax + 1), where the kinds are
/// TT, or TT, EE, BB, TE for a polarised map. The mean of I is removed, unobserved pixels count as zero,
/// and the result is divided by the observed fraction of the sky. Collective.
std::vector<double> power_spectrum(const Comm& comm, const SkyMap& map);

/// The same with TB and EB after TE, if the map is polarised. With `other`, they are the means of both
/// cross-spectra of two maps, over the pixels that both observed.
std::vector<double> all_spectra(const Comm& comm, const SkyMap& map, const SkyMap* other = nullptr);

/// An estimate of the most memory that `power_spectrum` adds on a rank.
double power_spectrum_memory_bytes(const Grid& grid, int components, int ranks);

}  // namespace ringscan
