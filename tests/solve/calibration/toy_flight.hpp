#pragma once

#include "base/units.hpp"
#include "solve/calibration/options.hpp"
#include "solve/toy_scan.hpp"

namespace ringscan::test {

/// A toy scan of two detectors over two periods, with a dipole and two rotors. Every rank knows all of it.
class ToyFlight final : public Housekeeping {
 public:
  static constexpr int kDetectors = 2, kPeriods = 2, kSegments = 12, kLength = 31,
                       kSamples = kSegments * kLength;

  /// The scan's samples, with `values` in place of their own.
  class Source final : public SourceFilter {
   public:
    Source(ToyFlight& flight, std::vector<double> all_values)
        : SourceFilter(flight.placements_), flight_(flight), values_(std::move(all_values)) {}

    Values values(std::size_t segment) override {
      return SegmentValues<double>{flight_.own(values_, segment)};
    }

   private:
    ToyFlight& flight_;
    std::vector<double> values_;
  };

  explicit ToyFlight(bool finer_crossings = false, double knee_hz = 0.03)
      : scan{.finer = finer_crossings,
             .sigmas = ToyScan::Sigmas::by_segment,
             .detectors = kDetectors,
             .segments = kSegments,
             .length = kLength,
             .flagged = 0.05,
             .noise = {.knee_hz = knee_hz}},
        placements_(scan.draw()) {
    timeline = placements_.timeline();
    std::mt19937 random(2);
    std::uniform_real_distribution<double> uniform(-1, 1);
    for (const ToyScan::Sample& sample : scan.samples) {
      solar.push_back(3e-3 * std::cos(sample.pixel));
      orbital.push_back(1e-3 * uniform(random));
      for (std::size_t r = 0; r < angles.size(); ++r) {
        angles[r].push_back(kPi * uniform(random));
        cosines_[r].push_back(std::cos(angles[r].back()));
        sines_[r].push_back(std::sin(angles[r].back()));
      }
    }
  }

  static CalibrationOptions options() {
    return {kLength * kSegments / (1.0 * kDetectors * kPeriods),
            {Rotor::spin, Rotor::plate},
            2,
            SubtractedDipole::none};
  }
  static int detector_of(int sample) { return sample / kLength % kDetectors; }
  static int gain_of(int sample) { return detector_of(sample) * kPeriods + sample * kPeriods / kSamples; }
  /// The value of a pickup template at a sample, by its definition.
  double pickup_of(int amplitude, int sample) const {
    const double angle = (amplitude / 2 % 2 + 1) * angles[amplitude / 4 % 2][sample];
    return amplitude / 8 != detector_of(sample) ? 0 : amplitude % 2 == 0 ? std::cos(angle) : std::sin(angle);
  }
  /// The part of all samples' `values` that lies in one of this rank's segments.
  std::span<const double> own(std::span<const double> values, std::size_t segment) const {
    return values.subspan((world().slab_of(kSegments).begin + segment) * kLength, kLength);
  }

  void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) override {
    const std::span of_sun = own(solar, segment), of_orbit = own(orbital, segment);
    for (int i = 0; i < kLength; ++i)
      values[i] += (parts.solar ? of_sun[i] : 0) + (parts.orbital ? of_orbit[i] : 0);
  }
  RotorPhases phases(std::size_t segment, Rotor rotor) override {
    const auto r = static_cast<std::size_t>(rotor);
    return {own(cosines_[r], segment), own(sines_[r], segment)};
  }

  ToyScan scan;
  Timeline timeline;
  std::vector<double> solar, orbital;
  std::array<std::vector<double>, 2> angles;

 private:
  ToyScan::Source placements_;
  std::array<std::vector<double>, 2> cosines_, sines_;
};

}  // namespace ringscan::test
