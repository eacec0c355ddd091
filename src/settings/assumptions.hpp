#pragma once

#include "input/streams/survey.hpp"
#include "settings/settings.hpp"

// Warnings of values that stand in for what a user gave, or did not give.
namespace ringscan {

void warn_of_short_baselines(const Settings& settings, double sample_s);
/// A prior needs facts that files may lack, and defaults then stand in for them.
void warn_of_assumptions(const Settings& settings, const StreamsSurvey& survey);

}  // namespace ringscan
