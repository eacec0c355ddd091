#pragma once

#include "simulate/optics/sightlines.hpp"
#include "simulate/optics/whole_sky.hpp"

namespace ringscan {

/// How well a convolution is made.
struct BeamAccuracy {
  int mmax = 0;      ///< The highest spin of any map.
  double error = 0;  ///< The rms for the worst detector, relative to the signal's.
};

/// The sizes from which a convolution chooses what to hold.
struct ConvolutionLoad {
  double all_maps = 0;  ///< In bytes, as are the next.
  double portion = 0;   ///< The largest that is made at once.
  double making = 0;

  void add(const Look& look);
  /// It keeps every map if that takes less than a value for each sample, or if the maps are small and the
  /// samples would be made `again` and again.
  bool keeps_maps(double samples, bool again) const;
  double most_bytes(double samples, bool again) const;
  double kept_bytes(double samples, bool again) const;
};

/// Adds up each detector's readings of a sky.
class Convolution {
 public:
  /// The errors of pointing.
  struct Shifts {
    std::function<std::span<const float>(std::size_t segment)> of;  ///< See `Sightlines::sights`.
    bool jitter;  ///< Each sample has its own; otherwise a segment has one.
  };

  /// Its samples may be made `again`, with other readings or shifts. The arguments must outlive it.
  Convolution(const Comm& comm, const Mission& mission, const Timeline& timeline, WholeSky& sky, bool again,
              Shifts shifts = {});

  /// With a list for each detector. Collective.
  void start(std::vector<std::vector<Reading>> readings);
  void add_to(std::size_t segment, std::span<float> samples);
  BeamAccuracy accuracy() const;
  Sightlines& sightlines() { return sightlines_; }

 private:
  struct Planned {
    Look look;
    std::shared_ptr<const SpinMaps> maps{};
  };

  const std::vector<Reading>& readings_of(std::size_t segment) const {
    return readings_[timeline_.segments[segment].detector];
  }
  /// What decides the signal of a reading that is not displaced. The detectors of one beam share it.
  struct View {
    const SpinMaps* maps = nullptr;
    int64_t segment_index = 0;
    double theta_deg = 0, phi_deg = 0, axis_deg = 0;

    bool operator==(const View&) const = default;
  };

  void plan();
  void store_samples();
  /// `maps` are all of the look's, or a portion. One portion brings the `detail` of a map file with it.
  void add_reading(std::size_t segment, const Reading& reading, const SpinMaps& maps, bool detail,
                   std::span<float> samples);
  void add_detail(const Reading& reading, double share, const Sights& sights);

  Comm comm_;
  const Mission& mission_;
  const Timeline& timeline_;
  WholeSky& sky_;
  bool again_;
  Shifts shifts_;
  Sightlines sightlines_;
  std::vector<std::vector<Reading>> readings_;
  std::map<LookKey, Planned> looks_;
  bool keeps_maps_ = true;
  Array<float> stored_;
  BeamSignal at_instants_, displaced_, assumed_;
  View assumed_view_;
};

}  // namespace ringscan
