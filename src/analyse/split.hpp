#pragma once

#include <array>
#include <string>

namespace ringscan {

/// A split is a way to halve the data for a null test.
enum class Split { half_ring, survey, odd_even, detector };

inline std::string name_of(Split split) {
  constexpr std::array kNames{"half_ring", "survey", "odd_even", "detector"};
  return kNames[static_cast<std::size_t>(split)];
}

}  // namespace ringscan
