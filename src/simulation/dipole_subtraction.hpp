#pragma once

#include "io/settings.hpp"
#include "mapping/map_maker.hpp"
#include "scan/ring.hpp"

namespace ringscan {

/// Prepares simulated streams for mapping: takes `destripe.subtract` from T, and leaves in W and G only a
/// fixed sky, against which maps can be judged. Streams without a dipole pass untouched.
class DipoleSubtraction {
 public:
  /// Both must outlive it.
  DipoleSubtraction(const Settings& settings, const Samples& samples);

  /// `streams` gives T and W. Each result is valid as long as this object.
  StreamSource<float> from_streams(StreamSource<float> streams);
  StreamSource<float> from_sky(StreamSource<float> sky);

 private:
  std::span<const float> subtract(const DipoleParts& parts, std::size_t segment,
                                  std::span<const float> values, Array<float>& result);

  const Settings& settings_;
  const Samples& samples_;
  DipoleParts from_total_;
  DipoleParts from_reference_;
  std::optional<RingSampler> sampler_;
  Array<float> total_, reference_;
};

}  // namespace ringscan
