#pragma once

#include "sphere/harmonics/cut_coupling.hpp"

// These functions find the multipoles of a cut sky's spectra that the cut has spoilt, by moving too much
// power to them or from them. They pass the measured spectra through the cut once more, which adds about as
// much as the cut added in the first place. Every rank must call them.
namespace ringscan {

/// For each of TT, EE and BB, this says whether each multipole is spoilt. A spectrum that was not judged has
/// an empty list.
using SpoiltMultipoles = std::array<std::vector<bool>, 3>;

/// Judges the spectra of a map that holds a sky. Each multipole is judged together with its neighbours,
/// because it scatters too much alone.
SpoiltMultipoles find_leaks(const CutCoupling& coupling, const AutoSpectra& measured);

/// Judges only the leaks between E and B, which cancel if the two are of one size. The limit is more lenient,
/// and a smaller sky uses more neighbours, so that the scatter of noise is not taken for a leak.
SpoiltMultipoles find_mixing_leaks(const CutCoupling& coupling, const AutoSpectra& measured,
                                   double sky_fraction);

/// Judges the cross-spectra of two maps, whose mean has the spectra `of_mean`. A leak that is lost in the
/// scatter of the noise does not count.
SpoiltMultipoles find_cross_leaks(const CutCoupling& coupling, const AutoSpectra& cross,
                                  const AutoSpectra& of_mean, double sky_fraction);

}  // namespace ringscan
