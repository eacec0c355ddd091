#pragma once

#include "io/streams/survey.hpp"
#include "run/settings/settings.hpp"

// These functions decide what `destripe.prior = auto` comes to, by the rule in docs/method.md.
namespace ringscan {

/// Settles the prior of a simulation. Where streams are read, it settles only what the keys decide, and
/// leaves `destripe.prior_is_open` for the rest.
void choose_prior(Settings& settings, bool is_given);

/// Settles the prior where the files were left to decide it. Refuses a prior or an optimal map for a spectrum
/// that nobody states. All ranks must call it.
Settings with_prior_for_files(const Comm& comm, Settings settings, const StreamsRequest& request,
                              const StreamsSurvey& survey);

}  // namespace ringscan
