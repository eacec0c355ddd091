#pragma once

#include <tuple>
#include <utility>

#include "model/scan/phasors.hpp"
#include "model/scan/strategy.hpp"
#include "model/timeline/housekeeping.hpp"

namespace ringscan {

/// The phases of something that turns evenly. It keeps the latest, which segments of the same time share.
class SteadyRotor {
 public:
  /// Returns the phases of `count` samples. The result is valid until the next call.
  RotorPhases phases(double first_turns, double turns_a_sample, int64_t count) {
    const std::tuple asked{first_turns - std::floor(first_turns), turns_a_sample, count};
    if (std::exchange(latest_, asked) != asked) {
      angles_.resize(count);
      for (int64_t i = 0; i < count; ++i)
        angles_[i] = std::get<0>(asked) + static_cast<double>(i) * turns_a_sample;
      phasors_.assign(angles_, 2 * kPi);
    }
    return {phasors_.cosine, phasors_.sine};
  }

  /// Returns the phases in a ring of a simulated scan, or in a piece of it, that has `count` samples.
  RotorPhases phases(const ScanStrategy& scan, Rotor rotor, int64_t ring, int64_t count) {
    const double rate =
        rotor == Rotor::spin ? 1 / scan.samples_per_spin() : scan.plate_rpm / 60 * scan.sample_time_s();
    const auto first = static_cast<double>(scan.continuous() ? ring * scan.samples_per_ring : 0);
    return phases(first * rate + (rotor == Rotor::plate ? scan.plate_phase_deg / 360 : 0), rate, count);
  }

 private:
  std::tuple<double, double, int64_t> latest_{};
  Array<double> angles_;
  Phasors phasors_;
};

}  // namespace ringscan
