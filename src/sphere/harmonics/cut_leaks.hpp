#pragma once

#include "sphere/harmonics/cut_coupling.hpp"

// Which multipoles of a cut sky's spectra have gained or lost too much power by the cut. The measured spectra
// are passed through the cut once more: what that adds is about what the cut added in the first place.
namespace ringscan {

/// For each of TT, EE and BB, whether each multipole is spoilt. Empty for one that is not judged.
using Leaks = std::array<std::vector<bool>, 3>;

/// Of the spectra of a map that holds a sky. A multipole is judged with its neighbours, as it scatters too
/// much alone. Collective.
Leaks find_leaks(const CutCoupling& coupling, const Powers& measured);

/// Only the leaks between E and B, which vanish if the two are of one size. They are judged more leniently,
/// and with more neighbours on a smaller sky, so that the scatter of noise is not taken for one. Collective.
Leaks find_mixing_leaks(const CutCoupling& coupling, const Powers& measured, double sky_fraction);

/// All leaks of the cross-spectra of two maps, whose mean has the spectra `of_mean`. A leak that is lost in
/// the scatter of the noise does not count. Collective.
Leaks find_cross_leaks(const CutCoupling& coupling, const Powers& cross, const Powers& of_mean,
                       double sky_fraction);

}  // namespace ringscan
