#pragma once

#include "simulate/effects/effect.hpp"
#include "simulate/observation.hpp"

namespace ringscan {

/// The models of a mission's noise, with a warning if they are inexact. Collective.
std::vector<NoiseModel> settle_noise_models(const Comm& comm, const Mission& mission);

/// Makes the streams T and W of one realisation after another, by passing an observation through the effects.
class Simulator final : public SourceFilter {
 public:
  /// `mission` may differ from the observation's in what is drawn. Both must outlive it. T has those of
  /// `causes` that are on. Collective.
  Simulator(const Comm& comm, const Mission& mission, Observation& observation,
            std::span<const NoiseModel> models, Causes causes = Causes::all());
  Simulator(const Comm& comm, const Mission& mission, Observation& observation)
      : Simulator(comm, mission, observation, settle_noise_models(comm, mission)) {}

  /// The halves need `NoiseOptions::halves`. Collective.
  void start(int64_t realisation, Spins spins = Spins::all);
  /// T, then W if white noise is among the causes, as floats.
  Values values(std::size_t segment) override;
  /// Of the latest realisation.
  BeamAccuracy accuracy() const;

 private:
  Observation& observation_;
  bool yields_white_;
  std::vector<std::unique_ptr<Effect>> effects_;
  WhiteLevel level_;
  Array<float> white_, total_;
};

}  // namespace ringscan
