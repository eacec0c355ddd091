#pragma once

#include <array>
#include <string_view>

#include "analysis/estimators.hpp"

namespace ringscan {

/// The three maps whose difference from the sky is noise.
inline constexpr std::array<std::string_view, 3> kNoisyMaps{"white", "total", "destriped"};

/// The power spectra of each of `kNoisyMaps` less the sky, one after the other. Collective.
std::vector<double> noise_spectra(const Comm& comm, const MapSet& maps);

}  // namespace ringscan
