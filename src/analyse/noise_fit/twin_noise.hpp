#pragma once

#include <map>

#include "analyse/noise_fit/roll_off.hpp"
#include "model/noise/block_series.hpp"
#include "simulate/noise/correlated_noise.hpp"
#include "solve/calibration/residuals.hpp"

namespace ringscan {

/// Noise of a known model, at the times and with the flags and relative levels of some streams.
class TwinNoise final : public RepeatedStreams {
 public:
  /// `streams` only place the samples, which lie within `span_s`. The correlated noise is relative to
  /// `levels`, one for each segment. The model and the roll-offs have an entry for each detector.
  TwinNoise(SampleSource& streams, std::span<const double> levels, std::vector<DetectorNoise> model,
            std::vector<RollOff> roll_offs, Slab span_s)
      : streams_(streams),
        levels_(levels),
        model_(std::move(model)),
        roll_offs_(std::move(roll_offs)),
        span_s_(span_s) {}

  /// Chooses the realisation that `series` gives.
  void draw(std::uint64_t seed, int number) {
    stream_ = {seed, Draw::white, static_cast<std::uint32_t>(number)};
  }

  const Timeline& timeline() const override { return streams_.timeline(); }
  void place(std::size_t segment, Placement& placement) override { streams_.place(segment, placement); }
  void start_pass() override {}
  std::span<double> series(std::size_t segment) override;

 private:
  /// The source of one detector's correlated noise, for segments of one shape.
  struct Generator {
    std::unique_ptr<CorrelatedNoise> rings;
    std::optional<BlockSeries> samples;
    std::optional<RandomStream> started;
  };

  /// Sets `correlated_` to the segment's correlated noise, for a white level of 1.
  void fill_correlated(const Segment& segment, const RandomStream& stream);
  /// Passes `values_` through the detector's roll-off.
  void filter(const Segment& segment);

  SampleSource& streams_;
  std::span<const double> levels_;
  std::vector<DetectorNoise> model_;
  std::vector<RollOff> roll_offs_;
  Slab span_s_;
  RandomStream stream_;
  std::map<std::tuple<int32_t, double, int32_t, std::size_t>, Generator> generators_;
  Placement placement_;
  Array<float> white_, correlated_;
  Array<double> values_, harmonics_;
  std::map<std::size_t, HarmonicBasis> bases_;
};

}  // namespace ringscan
