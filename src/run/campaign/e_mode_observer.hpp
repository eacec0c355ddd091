#pragma once

#include "analyse/mapped_scan.hpp"
#include "run/settings/settings.hpp"
#include "simulate/systematics.hpp"

namespace ringscan {

/// What errors a map has if these are their causes.
MapErrors errors_from(Causes causes);

/// Observes the E modes of a realisation's sky as the mission observes that sky. A map with holes does not
/// tell its E modes. Nothing is read or made until the result is called.
KnownEModes::Observer e_mode_observer(const Comm& comm, const Settings& settings, int64_t realisation);

/// Lets a scan ask `observe` for its sky's E modes, if the job measures polarised spectra and the scan has no
/// means to know them yet.
void know_e_modes(MappedScan& scan, const Settings& settings, KnownEModes::Observer observe);

}  // namespace ringscan
