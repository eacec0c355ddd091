#pragma once

#include "io/streams/survey.hpp"
#include "run/settings/settings.hpp"
#include "simulate/mission.hpp"
#include "simulate/sky.hpp"

// These functions turn the settings into each part's own options. Those that take a `Comm` are called by all
// of its ranks together.
namespace ringscan {

Mission mission_of(const Settings& settings);
/// Tells whether the noise of any detector is drawn as sums over passages.
bool draws_sums(const Settings& settings);
/// Reads the sky's spectrum, or its file of pixels or a_lm.
Sky load_sky(const Comm& comm, const Settings& settings);
/// Under `mc.skies`, a drawn sky becomes that realisation's.
Sky sky_of_realisation(Sky sky, const Settings& settings, int64_t realisation);
/// Finds the sky's kind and size, and reads as little as it can.
SkySize size_of_sky(const Settings& settings);

/// Returns the map-maker's options, for which it reads the mask.
MapMakerOptions map_maker_options(const Comm& comm, const Settings& settings, const SolverOptions& solver);

/// Returns what to ask of the input streams in a job on `ranks`, which need not be those of `comm`.
StreamsRequest streams_request(const Comm& comm, const Settings& settings, int ranks);
/// Returns the settings with what the files decide, such as the grid of their pixels. Warns of keys that
/// these files leave without effect.
Settings with_survey(Settings settings, const StreamsSurvey& survey);
/// Returns what `load_sky` does if the sky is drawn from a spectrum, and otherwise no sky.
Sky load_drawn_sky(const Comm& comm, const Settings& settings);
CalibrationOptions calibration_options(const Settings& settings);

}  // namespace ringscan
