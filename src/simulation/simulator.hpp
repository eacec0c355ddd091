#pragma once

#include "simulation/effects/effect.hpp"
#include "simulation/observation.hpp"

namespace ringscan {

/// Makes the streams T and W of one realisation after another, by passing an observation through the effects.
class Simulator final : public SourceFilter {
 public:
  /// `mission` may differ from the observation's in its noise. Both must outlive it. Collective.
  Simulator(const Comm& comm, const Mission& mission, Observation& observation, bool warns = true);

  /// The halves need `NoiseOptions::halves`. Collective.
  void start(int64_t realisation, Spins spins = Spins::all);
  /// T, then W, as floats.
  Values values(std::size_t segment) override;

 private:
  Observation& observation_;
  std::vector<std::unique_ptr<Effect>> effects_;
  WhiteLevel level_;
  Array<float> white_, total_;
};

}  // namespace ringscan
