#pragma once

#include "io/streams/survey.hpp"
#include "run/settings/settings.hpp"

// Warnings of values that stand in for what a user gave, or did not give.
namespace ringscan {

/// The first detector whose knee is in no file, key or detector table, and so would be the default
/// radiometer's.
std::optional<std::string> name_without_knee(const Settings& settings, const StreamsSurvey& survey);

/// A prior needs facts that files may lack, and defaults then stand in for them.
void warn_of_assumptions(const Settings& settings, const StreamsSurvey& survey);

/// A given key that describes the noise's spectrum without stating its knee, and that a fit would overrule.
std::optional<std::string> key_of_spectrum(const Settings& settings);

}  // namespace ringscan
