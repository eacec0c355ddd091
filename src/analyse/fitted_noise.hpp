#pragma once

#include "analyse/named_results.hpp"
#include "analyse/noise_fit/noise_estimate.hpp"
#include "model/instrument/detector.hpp"

namespace ringscan {

/// This yields a segment of what is known of the fixed sky, the solar dipole included, and is empty if
/// nothing is known. The noise fit subtracts it from the streams, since no map holds the sky within its
/// pixels.
using KnownSky = std::function<Values(std::size_t segment)>;

/// Fits the noise of the streams, after any calibration, and has `options` weigh by it. All ranks must call
/// it.
std::vector<NoiseEstimate> fit_noise(const Comm& comm, const Replay& streams, const KnownSky& sky,
                                     std::span<const Detector> detectors, CalibrationOptions calibration,
                                     Housekeeping& housekeeping, MapMakerOptions& options);

/// Returns the fitted parameters, their errors and the fit's chi2.
std::vector<Estimate> figures_of(const NoiseEstimate& estimate);
/// Adds each detector's figures and its measured and fitted spectra, under "noise/".
void add_noise_tables(std::span<const NoiseEstimate> estimates, NamedResults& findings);
/// Warns of fits that found no knee or some lines, or that do not describe their spectra.
void warn_of_fits(std::span<const NoiseEstimate> estimates, const Timeline& timeline);

}  // namespace ringscan
