#pragma once

#include <map>
#include "model/scan/pointing.hpp"
#include "model/scan/ring.hpp"

namespace ringscan {

/// Segments are rings of the scan. The arguments must outlive it.
class RingPointing final : public ModelPointing {
 public:
  RingPointing(const ScanStrategy& scan, std::span<const Detector> detectors, const Timeline& timeline)
      : scan_(scan), detectors_(detectors), timeline_(timeline), sampler_(scan.samples_per_ring) {}

  void turn_to(std::size_t segment, Frame frame) override;
  Directions directions() override { return sampler_.directions(track_.direction); }
  void stokes_weights(std::span<float> q, std::span<float> u) override {
    sampler_.stokes_weights(track_, detectors_[segment_->detector].beam.polarisation_efficiency, q, u);
  }
  Orbit orbit() override;
  BeamPath path(const Instants& instants) override;

 private:
  const ScanStrategy& scan_;
  std::span<const Detector> detectors_;
  const Timeline& timeline_;
  RingSampler sampler_;
  /// The samplers of the beam and of the polariser, indexed by the step and the number of the instants.
  std::map<std::pair<double, int64_t>, std::array<RingSampler, 2>> path_samplers_;
  const Segment* segment_ = nullptr;
  Frame frame_ = Frame::ecliptic;
  BeamTrack track_;
  Vec3 velocity_;
};

}  // namespace ringscan
