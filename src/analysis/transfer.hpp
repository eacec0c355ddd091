#pragma once

#include "analysis/findings.hpp"

namespace ringscan {

/// Adds the spectra of a whole sky, and of the map that the chain makes of it without noise. Collective.
void add_signal_spectra(const Comm& comm, const SkyMap& input, const SkyMap& output, Findings& findings);
/// Adds "transfer", the ratio of their means, and its error to the statistics of `count` realisations.
void add_transfer_function(double count, Findings& statistics);

}  // namespace ringscan
