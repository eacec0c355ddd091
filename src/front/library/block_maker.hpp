#pragma once

#include "ringscan/simulation.hpp"
#include "simulate/observation.hpp"

namespace ringscan {

/// Shows the segments of an observation to a library's caller.
class BlockMaker {
 public:
  explicit BlockMaker(Observation& observation) : observation_(observation) {}

  /// Valid until the next call of this or of the observation.
  Block make(int64_t realisation, std::size_t segment, std::span<const float> total);
  /// The caller's function as an effect. It needs this to outlive it.
  AddedEffect effect_of(const std::string& name, EffectFunction function);

 private:
  Observation& observation_;
  Placement placement_;
  std::vector<int64_t> lengths_;
  Array<double> added_;
};

}  // namespace ringscan
