#pragma once

#include <map>
#include <optional>

#include "model/instrument/detector.hpp"
#include "model/scan/continuous_attitude.hpp"
#include "model/scan/pointing.hpp"

namespace ringscan {

/// Segments are the pieces of a continuous scan that has been cut. The arguments must outlive it.
///
/// The sky and the map ask for the same segment in turn, so its results are kept until another is asked for.
class ContinuousPointing final : public ModelPointing {
 public:
  ContinuousPointing(const ScanStrategy& scan, std::span<const Detector> detectors, const Timeline& timeline)
      : scan_(scan), detectors_(detectors), timeline_(timeline), attitude_(scan) {}

  void turn_to(std::size_t segment, Frame frame) override;

  Directions directions() override;
  void pixels(const Grid& grid, Array<int32_t>& numbers) override;
  void stokes_weights(std::span<float> q, std::span<float> u) override;
  Orbit orbit() override;
  BeamPath path(const Instants& instants) override;

 private:
  /// What decides the directions and the angle of u. The detectors of one beam share them.
  struct View {
    int64_t piece = 0;
    double theta_deg = 0, phi_deg = 0;
    Frame frame = Frame::ecliptic;

    bool operator==(const View&) const = default;
  };

  const Beam& beam() const { return detectors_[timeline_.segments[segment_].detector].beam; }
  Stretch stretch() const;
  /// Brings the directions, the weights or both up to date.
  void follow(bool traces, bool weighs);

  const ScanStrategy& scan_;
  std::span<const Detector> detectors_;
  const Timeline& timeline_;
  ContinuousAttitude attitude_;
  std::size_t segment_ = 0;
  View asked_;
  std::optional<View> traced_, numbered_, weighed_;
  Grid grid_{};
  Array<double> x_, y_, z_;
  std::map<double, ContinuousAttitude> path_attitudes_;  ///< They are indexed by the step between instants.
  std::array<Array<double>, 3> path_beam_, path_polariser_;
  Array<int32_t> pixels_;
  Array<float> q_, u_;  ///< The weights of an ideal detector whose polariser lies along u.
  std::vector<Vec3> velocities_;
};

}  // namespace ringscan
