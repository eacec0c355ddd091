#include "model/scan/steady_rotor.hpp"
#include "simulate/effects/effects.hpp"

namespace ringscan {
namespace {

// Signals in step with the spin or the plate. Every spin of a ring has the same.
class Pickup final : public Effect {
 public:
  explicit Pickup(const Mission& mission) : mission_(mission) {}

  void start(int64_t realisation, Spins /*spins*/) override {
    const Systematics& sizes = mission_.systematics;
    const auto pairs = [&](const std::vector<double>& amplitudes_uk, const std::vector<double>& phases_deg) {
      std::vector<double> values;
      for (std::size_t n = 0; n < amplitudes_uk.size(); ++n) {
        const double kelvin = amplitudes_uk[n] * kMicro * mission_.to_units(TemperatureScale::cmb);
        values.insert(values.end(), {kelvin * std::cos(phases_deg[n] * kDegree),
                                     kelvin * std::sin(phases_deg[n] * kDegree)});
      }
      return values;
    };
    amplitudes_.clear();
    for (const Detector& detector : mission_.detectors) {
      const DrawnErrors drawn(sizes, detector, mission_.noise.seed, realisation);
      amplitudes_.push_back({pairs(sizes.spin_pickup_uk, drawn.spin_phases_deg),
                             mission_.has_plate() ? pairs(sizes.plate_pickup_uk, drawn.plate_phases_deg)
                                                  : std::vector<double>()});
    }
  }

  void apply(const Recording& recording) override {
    signal_.assign(recording.total.size(), 0);
    for (const Rotor rotor : {Rotor::spin, Rotor::plate}) {
      const auto which = static_cast<std::size_t>(rotor);
      const std::vector<double>& amplitudes = amplitudes_[recording.segment.detector][which];
      if (amplitudes.empty()) continue;
      add_harmonics(rotors_[which].phases(mission_.scan, rotor, recording.segment.index, std::ssize(signal_)),
                    amplitudes, signal_);
    }
    for (std::size_t i = 0; i < signal_.size(); ++i) recording.total[i] += static_cast<float>(signal_[i]);
  }

 private:
  const Mission& mission_;
  std::array<SteadyRotor, 2> rotors_;
  std::vector<std::array<std::vector<double>, 2>> amplitudes_;  ///< By detector and rotor.
  Array<double> signal_;
};

}  // namespace

std::unique_ptr<Effect> make_pickup(const Mission& mission, Causes causes) {
  return causes.has(Cause::pickup) ? std::make_unique<Pickup>(mission) : nullptr;
}

}  // namespace ringscan
