#pragma once

#include "simulate/optics/convolution.hpp"
#include "simulate/signals/sky_sampling.hpp"

namespace ringscan {

/// The paper's G: what each sample of a timeline sees without noise, in the mission's units. All detectors
/// have the common round beam. NaN where a sample reaches a hole in a map.
class SkySignal {
 public:
  SkySignal() = default;
  /// It keeps a value for each sample; or if it `may_replay` and they are smaller, the maps themselves. The
  /// arguments must outlive it. Collective.
  SkySignal(const Comm& comm, const Mission& mission, const Timeline& timeline, ModelPointing& pointing,
            Sky sky, bool may_replay);

  /// Valid until the next call. It may turn the pointing.
  std::span<const float> of(std::size_t segment);
  /// Null unless the mission reads between pixels, or has effects that read the sky again.
  WholeSky* whole_sky() const { return whole_sky_.get(); }
  BeamAccuracy accuracy() const { return accuracy_; }

 private:
  SkyLayer interpolation(const SkyView& view);

  std::unique_ptr<WholeSky> whole_sky_;
  BeamAccuracy accuracy_;
  const Timeline* timeline_ = nullptr;
  Array<float> values_;  ///< Of all samples, or of the latest segment.
  bool replays_ = false;
  std::vector<SkyLayer> layers_;
  std::size_t latest_ = SIZE_MAX;
};

/// Estimates for the busiest rank, without the maps of a `Convolution`.
struct SkyBytes {
  double most;  ///< While the sky is read and observed.
  double kept;
};
SkyBytes sky_memory_bytes(const Mission& mission, const SkySize& sky, int ranks, bool may_replay);

}  // namespace ringscan
