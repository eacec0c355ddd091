#pragma once

#include "simulate/observation.hpp"

namespace ringscan {

/// Prepares simulated streams for mapping: takes `subtracted` from T, and leaves in W and G only a fixed sky,
/// against which maps can be judged. Streams without a dipole pass untouched.
class DipoleSubtraction final : public SourceFilter {
 public:
  /// Prepares the observation's own G, of which only the fixed sky is left.
  DipoleSubtraction(Observation& observation, SubtractedDipole subtracted);
  /// Prepares `streams`, whose T and W were made from the observation.
  DipoleSubtraction(SampleSource& streams, Observation& observation, SubtractedDipole subtracted);

  Values values(std::size_t segment) override;
  SummedNoise* leave_noise_to_sums() override { return filtered().leave_noise_to_sums(); }

 private:
  Observation& observation_;
  DipoleParts from_first_, from_second_;
  Array<float> first_, second_;
};

}  // namespace ringscan
