#pragma once

#include "io/streams/survey.hpp"
#include "run/settings/settings.hpp"

// These functions find the facts that stream files lack, and for which defaults would have to stand in.
namespace ringscan {

/// Returns the name of the first detector whose knee is in no file, key or detector table, and so would be
/// the default radiometer's.
std::optional<std::string> name_without_knee(const Settings& settings, const StreamsSurvey& survey);

/// Warns of each default that a prior, a fit or the covariance takes because the files do not state the fact.
void warn_of_assumptions(const Settings& settings, const StreamsSurvey& survey);

/// Returns a given key that describes the noise's spectrum without stating its knee, and that a fit would
/// overrule.
std::optional<std::string> key_of_spectrum(const Settings& settings);

}  // namespace ringscan
