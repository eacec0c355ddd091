#pragma once

#include <array>
#include <utility>

#include "model/scan/strategy.hpp"

namespace ringscan {

/// With the law, these fix where a continuous scan looks at each sample.
inline constexpr std::array kContinuousNumbers{
    std::pair{"duration_days", &ScanStrategy::duration_days},
    std::pair{"sample_rate_hz", &ScanStrategy::sample_rate_hz},
    std::pair{"spin_period_s", &ScanStrategy::spin_period_s},
    std::pair{"alpha_deg", &ScanStrategy::alpha_deg},
    std::pair{"amplitude_deg", &ScanStrategy::amplitude_deg},
    std::pair{"phase_deg", &ScanStrategy::phase_deg},
    std::pair{"precession_period_s", &ScanStrategy::precession_period_s}};

/// The names of a continuous scan's laws, in the order of `SpinLaw`.
inline constexpr std::array kContinuousLaws{"ecliptic", "sinusoid", "precession"};

}  // namespace ringscan
