#pragma once

#include "simulation/optics/convolution.hpp"

namespace ringscan {

/// The memory of the effects that read the sky again, and of `sky.interpolate`, for a sky like the CMB.
class OpticsLoad {
 public:
  OpticsLoad() = default;
  /// With `lines`, the error budget has a convolution for each cause. Throws `InputError`.
  OpticsLoad(const Mission& mission, const SkySize& sky, bool lines);

  /// For a rank with this many samples.
  double kept_bytes(double samples) const;
  /// What is added while maps are made.
  double passing_bytes(double samples) const;

 private:
  struct Part {
    ConvolutionLoad load;
    bool again;
  };

  double sky_bytes_ = 0;
  std::vector<Part> parts_;
};

}  // namespace ringscan
