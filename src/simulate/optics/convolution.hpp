#pragma once

#include "simulate/optics/sightlines.hpp"
#include "simulate/optics/whole_sky.hpp"

namespace ringscan {

/// How well a convolution is made.
struct BeamAccuracy {
  int mmax = 0;      ///< The highest spin of any of its maps.
  double error = 0;  ///< The rms error of the worst detector, relative to the signal's rms.
};

/// The sizes from which a convolution chooses what to hold. A real field of the spin maps takes 32 lmax^2
/// bytes, and a round beam has one for I and four with Q and U. A rank needs at most 400 MB of them at a
/// time, or four fields if those take more.
struct ConvolutionLoad {
  double all_maps = 0;  ///< The bytes of the maps of all filters.
  double portion = 0;   ///< The bytes of the largest set of maps that is made at once.
  double making = 0;    ///< The bytes of work space that making that set takes.

  void add(const FilterPlan& plan);
  /// A convolution keeps every map if that takes less than a value for each sample, or if the maps are small
  /// and the samples would be made `again` and again.
  bool keeps_maps(double samples, bool again) const;
  double most_bytes(double samples, bool again) const;
  double kept_bytes(double samples, bool again) const;
};

/// Adds up each detector's readings of a sky.
class Convolution {
 public:
  /// The errors of pointing.
  struct Shifts {
    /// Returns the shifts of a segment, in the form that `Sightlines::sights` takes.
    std::function<std::span<const float>(std::size_t segment)> of;
    bool jitter;  ///< Each sample has its own shift; otherwise a segment has one.
  };

  /// `again` says that the samples will be made many times, with other readings or shifts. The mission, the
  /// timeline and the sky must outlive it.
  Convolution(const Comm& comm, const Mission& mission, const Timeline& timeline, WholeSky& sky, bool again,
              Shifts shifts = {});

  /// Takes a list of readings for each detector, and makes their maps. All ranks call it together.
  void start(std::vector<std::vector<SkyReading>> readings);
  void add_to(std::size_t segment, std::span<float> samples);
  BeamAccuracy accuracy() const;
  Sightlines& sightlines() { return sightlines_; }

 private:
  struct Planned {
    FilterPlan plan;
    std::shared_ptr<const SpinMaps> maps{};
  };

  const std::vector<SkyReading>& readings_of(std::size_t segment) const {
    return readings_[timeline_.segments[segment].detector];
  }
  /// What decides the signal of a reading that is not displaced. The detectors of one beam share it.
  struct View {
    const SpinMaps* maps = nullptr;
    int64_t segment_index = 0;
    double theta_deg = 0, phi_deg = 0, axis_deg = 0;

    bool operator==(const View&) const = default;
  };

  void plan_filters();
  void store_samples();
  /// `maps` are all of the filter's, or a portion. One portion brings the `detail` of a map file with it.
  void add_reading(std::size_t segment, const SkyReading& reading, const SpinMaps& maps, bool detail,
                   std::span<float> samples);
  void add_detail(const SkyReading& reading, double share, const BeamPointings& sights);

  Comm comm_;
  const Mission& mission_;
  const Timeline& timeline_;
  WholeSky& sky_;
  bool again_;
  Shifts shifts_;
  Sightlines sightlines_;
  std::vector<std::vector<SkyReading>> readings_;
  std::map<BeamFilter, Planned> filters_;
  bool keeps_maps_ = true;
  Array<float> stored_;
  BeamSignal at_instants_, displaced_, assumed_;
  View assumed_view_;
};

}  // namespace ringscan
