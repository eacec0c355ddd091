#pragma once

#include "ringscan/simulation.hpp"
#include "simulate/observation.hpp"

namespace ringscan {

/// Shows the simulator's blocks to a library's caller, as the public `Block`. That only points into the
/// simulator's arrays, but for the two that the simulator holds in a shorter form.
class BlockMaker {
 public:
  explicit BlockMaker(Observation& observation) : observation_(observation) {}

  /// Shows a segment of the observation's timeline with its recorded `total`. The result is valid until the
  /// next call of this object or of the observation.
  Block make(int64_t realisation, std::size_t segment, std::span<const float> total) {
    return view_of(realisation, {observation_.geometry(segment)}, total);
  }
  /// Declares the caller's function as an effect with the line `name`. This object must outlive the result.
  EffectDeclaration effect_of(const std::string& name, EffectFunction function);

 private:
  class CallersEffect;

  Block view_of(int64_t realisation, const DetectorSamples& samples, std::span<const float> total);

  Observation& observation_;
  std::vector<int64_t> baseline_lengths_;
  Array<double> sigmas_;
};

}  // namespace ringscan
