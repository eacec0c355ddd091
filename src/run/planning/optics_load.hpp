#pragma once

#include "simulate/optics/convolution.hpp"

namespace ringscan {

/// The memory of the effects that read the sky again, and of an ideal signal that is read between pixels, for
/// a sky like the CMB.
class OpticsLoad {
 public:
  OpticsLoad() = default;
  /// With `lines`, the error budget has a convolution for each cause. Throws `InputError`.
  OpticsLoad(const Mission& mission, const SkySize& sky, bool lines);

  /// For a rank with this many samples. The ideal signal keeps its maps only if it `replays`.
  double kept_bytes(double samples, bool replays) const;
  /// What is added while the effects make their maps.
  double passing_bytes(double samples) const;
  /// The most that is held while the ideal signal is made, which is before anything else.
  double ideal_bytes(double samples) const;

 private:
  struct Part {
    ConvolutionLoad load;
    bool again;
  };

  double sky_bytes_ = 0;
  ConvolutionLoad ideal_;
  std::vector<Part> parts_;
};

}  // namespace ringscan
