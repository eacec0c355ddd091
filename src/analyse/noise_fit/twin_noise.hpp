#pragma once

#include <map>

#include "analyse/noise_fit/stream_survey.hpp"
#include "analyse/noise_fit/twin_bands.hpp"
#include "model/noise/block_series.hpp"
#include "simulate/noise/correlated_noise.hpp"
#include "solve/priors/harmonic_basis.hpp"

namespace ringscan {

/// Noise of a known model, at the times and with the flags and relative levels of some streams.
class TwinNoise final : public SourceFilter {
 public:
  /// `streams` only place the samples, and they and their survey must outlive the twin. The model and the
  /// roll-offs have an entry for each detector.
  TwinNoise(SampleSource& streams, const StreamSurvey& survey, std::vector<DetectorNoise> model,
            std::vector<RollOff> roll_offs)
      : SourceFilter(streams), survey_(survey), model_(std::move(model)), roll_offs_(std::move(roll_offs)) {}

  /// Chooses the realisation.
  void draw(int number) { stream_ = {survey_.seed, Draw::white, static_cast<std::uint32_t>(number)}; }

  Values values(std::size_t segment) override;
  /// The noise behind the latest `values`, with a white level of 1 and no roll-off.
  std::span<const float> drawn() const { return drawn_; }
  /// Returns a segment's correlated noise alone, for a white level of 1. It is valid until the next call.
  std::span<const float> correlated(std::size_t segment);

 private:
  /// The source of one detector's correlated noise, for segments of one shape.
  struct Generator {
    std::unique_ptr<CorrelatedNoise> rings;
    std::optional<BlockSeries> samples;
    std::optional<RandomStream> started;
    std::vector<double> gains;  ///< These filter the cosines of its latest segment by the roll-off.
  };

  Generator& generator_of(const Segment& segment);
  /// Passes `values_` through the detector's roll-off.
  void filter(const Segment& segment);

  const StreamSurvey& survey_;
  std::vector<DetectorNoise> model_;
  std::vector<RollOff> roll_offs_;
  RandomStream stream_;
  std::map<std::tuple<int32_t, double, int32_t, std::size_t>, Generator> generators_;
  Placement placement_;
  Array<float> drawn_, correlated_, values_;
  Array<double> harmonics_;
  std::map<std::size_t, HarmonicBasis> bases_;
};

}  // namespace ringscan
