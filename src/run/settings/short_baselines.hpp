#pragma once

#include "base/log.hpp"
#include "run/settings/settings.hpp"

namespace ringscan {

inline void warn_of_short_baselines(const Settings& settings, double sample_s) {
  if (settings.destripe.baseline_s > 0 && settings.destripe.baseline_s < sample_s / 1.5)
    log_warning(
        fmt::format("destripe.baseline_s is less than a sample, so baselines last {:.3g} s", sample_s));
}

}  // namespace ringscan
