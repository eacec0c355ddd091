#pragma once

#include "io/streams/survey.hpp"
#include "run/settings/settings.hpp"

// What `destripe.prior = auto` comes to. docs/method.md has the rule.
namespace ringscan {

/// Settles it for a simulation. Where streams are read, it settles only what the keys decide, and leaves
/// `destripe.prior_is_open` for the rest.
void choose_prior(Settings& settings, bool is_given);

/// Settles what was left open. Refuses a prior or an optimal map for a spectrum that nobody states.
/// Collective.
Settings with_prior_for_files(const Comm& comm, Settings settings, const StreamsRequest& request,
                              const StreamsSurvey& survey);

}  // namespace ringscan
