#pragma once

#include "simulate/mission.hpp"

namespace ringscan {

/// Returns the mean of each detector's true gain over the times between `edges_s`, in shape (detectors,
/// periods). A calibration is judged against them.
std::vector<double> true_gains(const Mission& mission, int64_t realisation, std::span<const double> edges_s);

}  // namespace ringscan
