#pragma once

#include <memory>
#include <optional>

#include "simulate/signals/sky_signal.hpp"

namespace ringscan {

/// What a rank's slab of the mission observes, before any noise. Its one stream is the paper's G, which is
/// zero where the sky has no value.
class Observation final : public SampleSource, public Housekeeping {
 public:
  /// See `SkySignal` for `may_replay`. Collective.
  Observation(const Comm& comm, Mission mission, Sky sky, bool may_replay = false);
  Observation(const Observation&) = delete;
  Observation& operator=(const Observation&) = delete;

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override;
  Values values(std::size_t segment) override { return SegmentValues<float>{sky(segment)}; }
  void add_dipole_to(std::size_t segment, DipoleParts parts, std::span<double> values) override;
  RotorPhases phases(std::size_t segment, Rotor rotor) override {
    return rotors_[static_cast<std::size_t>(rotor)].phases(
        mission_.scan, rotor, timeline_.segments[segment].index, timeline_.samples_of(segment).size());
  }

  /// Looks at another sky, which has no holes. Simulators with optical effects must then be made anew.
  /// Collective.
  void show(const Comm& comm, Sky sky);
  /// Valid until the next call.
  std::span<const float> sky(std::size_t segment);
  void find_level(std::size_t segment, WhiteLevel& white);
  /// The one E of all samples, if they have one. Collective.
  std::optional<double> common_sigma(const Comm& comm);

  Dipole dipole_of(std::size_t segment) const {
    return mission_.dipole_of(mission_.detectors[timeline_.segments[segment].detector]);
  }
  const Mission& mission() const { return mission_; }
  const RingLayout& layout() const { return layout_; }
  Pointing& pointing() { return *pointing_; }
  const SkySignal& signal() const { return sky_; }

  /// For each sample of the segment under way: its phase, direction and pixel, its sky and its streams.
  static double segment_bytes(bool polarised, bool replays) {
    return 60 + (replays ? 16 : 0) + (polarised ? 24 : 0);
  }

 private:
  FlagPlace flag_place(std::size_t segment) const;

  Mission mission_;
  bool may_replay_;
  RingLayout layout_;
  Timeline timeline_;
  std::vector<double> sigmas_;  ///< Of each detector's averaged samples.
  std::unique_ptr<ModelPointing> pointing_;
  std::array<SteadyRotor, 2> rotors_;
  Flagger flagger_;
  SkySignal sky_;
  bool has_holes_ = false;  ///< `sky_` is NaN in places.
  Array<float> patched_;
};

}  // namespace ringscan
