#pragma once

#include "solve/calibration/corrected_streams.hpp"

namespace ringscan {

/// What the data tell of one combination s of the gains and the pickup.
struct MeasuredMode {
  std::vector<double> image;  ///< The normal matrix times s.
  double stripes = 0;  ///< What noise beyond the map-maker's model adds to the variance of s' gradient.
};

/// Sends the signal of a mode through the map-maker, which shows exactly what sky and offsets leave of it.
class ModeProbe final : public RepeatedStreams {
 public:
  /// It takes the sky that `residuals` showed last. A mode has the amplitudes of one template after the
  /// other.
  ModeProbe(MapMaker& map_maker, Residuals& residuals, CorrectedStreams& streams, OffsetModel& offsets,
            std::vector<SharedTemplate*> templates);

  /// Collective.
  MeasuredMode measure(std::span<const double> mode, Destriping& work);

  const Timeline& timeline() const override { return streams_.timeline(); }
  void place(std::size_t segment, Placement& placement) override { streams_.place(segment, placement); }
  void start_pass() override {}
  std::span<double> series(std::size_t segment) override;

 private:
  MapMaker& map_maker_;
  Residuals& residuals_;
  CorrectedStreams& streams_;
  OffsetModel& offsets_;
  std::vector<SharedTemplate*> templates_;
  std::span<const double> mode_;
  Array<double> slot_sky_, sky_, values_;
};

}  // namespace ringscan
