#pragma once

#include "io/streams/survey.hpp"
#include "run/settings/settings.hpp"
#include "simulate/mission.hpp"
#include "simulate/sky.hpp"

// The settings, in the words of each part.
namespace ringscan {

Mission mission_of(const Settings& settings);
/// Reads the spectrum or the file. Collective.
Sky load_sky(const Comm& comm, const Settings& settings);
/// Under `mc.skies`, a drawn sky becomes that realisation's.
Sky sky_of_realisation(Sky sky, const Settings& settings, int64_t realisation);
/// Reads as little as it can. Not collective.
SkySize size_of_sky(const Settings& settings);

/// Reads the mask. Collective.
MapMakerOptions map_maker_options(const Comm& comm, const Settings& settings, const SolverOptions& solver);

/// For a job on `ranks`, which need not be those of `comm`. Collective.
StreamsRequest streams_request(const Comm& comm, const Settings& settings, int ranks);
/// The settings with what the files decide, such as the grid of their pixels. Warns of keys that these files
/// leave without effect.
Settings with_survey(Settings settings, const StreamsSurvey& survey);
/// `load_sky`, if the sky is drawn from a spectrum; otherwise none. Collective.
Sky load_drawn_sky(const Comm& comm, const Settings& settings);
CalibrationOptions calibration_options(const Settings& settings);

}  // namespace ringscan
