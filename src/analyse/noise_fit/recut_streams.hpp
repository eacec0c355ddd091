#pragma once

#include "analyse/noise_fit/spectral_lines.hpp"
#include "model/timeline/housekeeping.hpp"
#include "solve/calibration/calibrator.hpp"

namespace ringscan {

/// Flags the samples whose white level stands out within their segment. Whether their 1/f noise stands out
/// too is not known, and a wrong guess would put steps into the spectrum.
void flag_odd_levels(Placement& placement);
/// For each detector, returns the range of its segments' white `levels` that do not stand out. The 1/f noise
/// of the other segments is in doubt. All ranks must call it.
std::vector<std::pair<double, double>> usual_segment_levels(const Comm& comm, const Timeline& timeline,
                                                            std::span<const double> levels,
                                                            std::size_t detectors);

/// The streams, cut into baselines of another length, and without odd levels and the lines found so far. They
/// are mapped on the grid of their crossings.
class RecutStreams final : public SampleSource {
 public:
  explicit RecutStreams(const Replay& replay)
      : replay_(replay),
        source_(&replay()),
        timeline_(source_->timeline()),
        lines_(timeline_.segments.size()) {
    timeline_.grid = timeline_.crossing_grid;
  }

  /// Cuts the segments into baselines of about so many samples.
  void cut(int64_t baseline) {
    const Timeline& whole = source_->timeline();
    timeline_ = {static_cast<const MapGrids&>(timeline_)};
    for (std::size_t k = 0; k < whole.segments.size(); ++k) {
      const int64_t length = whole.samples_of(k).size();
      whole.segments[k].closed ? timeline_.add_segment(whole.segments[k], length, (length - 1) / baseline + 1)
                               : timeline_.add_segment_of_baselines(whole.segments[k], length, baseline);
    }
  }

  /// Places the samples on a finer grid from now on, and forgets the lines. `pointing` must outlive it.
  void refine(const Grid& grid, Housekeeping& pointing) {
    timeline_.grid = timeline_.crossing_grid = grid;
    pointing_ = &pointing;
    lines_ = SpectralLines(timeline_.segments.size());
  }

  const Timeline& timeline() const override { return timeline_; }
  void place(std::size_t segment, Placement& placement) override {
    place_all(segment, placement);
    flag_odd_levels(placement);
  }
  /// Places a segment without flagging its odd levels.
  void place_all(std::size_t segment, Placement& placement);
  /// All ranks must call this together before each pass over the values.
  void start_pass() { source_ = &replay_(); }
  Values values(std::size_t segment) override;
  /// The grid of the job's own map.
  const Grid& map_grid() const { return source_->timeline().grid; }
  SpectralLines& lines() { return lines_; }

 private:
  const Replay& replay_;
  SampleSource* source_;
  Housekeeping* pointing_ = nullptr;  ///< It is null while the grid is that of the source's crossings.
  Timeline timeline_;
  SpectralLines lines_;
  Array<int32_t> fine_pixels_;
  Array<double> values_;
};

}  // namespace ringscan
