#pragma once

#include "model/noise/sampling.hpp"
#include "simulate/block.hpp"

namespace ringscan {

/// Averages noise over the chosen spins of a ring: the mean of all, plus or minus their half-difference.
class SpinAverage {
 public:
  /// `draw` fills a `RingNoise`. The result is valid until the next call.
  template <class Draw>
  std::span<const float> operator()(Spins spins, std::size_t samples, Draw draw) {
    mean_.resize(samples);
    difference_.resize(spins == Spins::all ? 0 : samples);
    draw(RingNoise{mean_, difference_});
    const float sign = spins == Spins::first_half ? 1 : -1;
    for (std::size_t i = 0; i < difference_.size(); ++i) mean_[i] += sign * difference_[i];
    return mean_;
  }

 private:
  Array<float> mean_, difference_;
};

}  // namespace ringscan
