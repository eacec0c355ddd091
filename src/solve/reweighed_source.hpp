#pragma once

#include "model/timeline/sample_source.hpp"
#include "solve/options.hpp"

namespace ringscan {

/// Passes on a source with the noise of `MapMakerOptions::noise` in place of its own. If that list is empty,
/// it changes nothing.
class ReweighedSource final : public SourceFilter {
 public:
  /// The source must outlive this filter. `noise` is copied.
  ReweighedSource(SampleSource& source, std::span<const DetectorNoise> noise)
      : SourceFilter(source), noise_(noise.begin(), noise.end()) {
    if (noise.empty()) return;
    timeline_ = source.timeline();
    for (Segment& segment : timeline_.segments) {
      segment.noise = noise[segment.detector].spectrum;
      segment.common = {};
    }
  }

  const Timeline& timeline() const override { return noise_.empty() ? SourceFilter::timeline() : timeline_; }
  void place(std::size_t segment, Placement& placement) override {
    SourceFilter::place(segment, placement);
    if (!noise_.empty()) placement.white.scale_by(noise_[timeline_.segments[segment].detector].scale);
  }

 private:
  std::vector<DetectorNoise> noise_;
  Timeline timeline_;
};

}  // namespace ringscan
