#pragma once

#include "scan/pointing.hpp"
#include "scan/ring.hpp"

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
  void advance(double samples) override {
    track_ = track_.advanced(2 * kPi * samples / scan_.samples_per_ring);
  }
  Directions polariser() override {
    if (!second_sampler_) second_sampler_.emplace(scan_.samples_per_ring);
    return second_sampler_->directions(track_.polarisation);
  }
  void motion(std::span<float> cosine, std::span<float> sine) override;

 private:
  const ScanStrategy& scan_;
  std::span<const Detector> detectors_;
  const Timeline& timeline_;
  RingSampler sampler_;
  std::optional<RingSampler> second_sampler_;
  const Segment* segment_ = nullptr;
  Frame frame_ = Frame::ecliptic;
  BeamTrack track_;
  Vec3 velocity_;
};

}  // namespace ringscan
