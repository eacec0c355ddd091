#pragma once

#include <functional>
#include <optional>

#include "base/mpi/node_memory.hpp"
#include "io/hdf5/reader.hpp"
#include "model/timeline/flagger.hpp"
#include "solve/calibration/options.hpp"
#include "sphere/grids/dipole.hpp"

namespace ringscan {

/// Refuses input that a rank cannot hold, before anything of that size is allocated or read.
class SizeLimit {
 public:
  static constexpr std::int64_t kMostDetectors = 1'000'000;

  SizeLimit(int ranks, MemoryLimit memory) : ranks_(ranks), memory_(memory) {}

  /// For a file's values, if they were shared evenly.
  void require_room_for(const Hdf5Object& values, const Shape& shape, std::int64_t detectors) const;
  /// For a ring or a baseline, which is read whole, with its pointing and its values.
  void require_room_for_block(const std::string& path, std::string_view kind, std::int64_t samples) const;
  /// For what a rank would hold.
  void require_room(const std::string& what, double bytes) const;

 private:
  int ranks_;
  MemoryLimit memory_;
};

/// What the user says of stream files and of their map. Where nothing is given, the files decide.
struct StreamsRequest {
  SizeLimit limit;
  std::vector<std::string> paths{};
  std::vector<std::string> signal{};  ///< The fields to sum.
  std::vector<std::string> select{};
  std::optional<Frame> frame{};  ///< Of the pointing.
  std::string unit{};            ///< Of the values.
  double frequency_ghz = 0;

  Grid grid{};  ///< Each part of it counts if it is given, or if the files have no pixels.
  bool kind_given = false, level_given = false, map_frame_given = false;
  int crossing_level = 0;
  bool polarised = false;
  std::optional<TemperatureScale> units{};  ///< Of the map.

  double spin_period_s = 60;
  bool spin_period_given = false;
  int spins = 1;  ///< Of a ring, if given or if its file does not say.
  bool spins_given = false;
  int baselines_per_ring = 1;
  double baseline_s = 0;
  bool optimal = false;  ///< Its noise prior spans each segment, so they are made long.
  /// A detector's spectrum, from its name and what its file states.
  std::function<NoiseSpectrum(const std::string&, std::optional<NoiseSpectrum>)> noise_of{};
  /// The same for the common mode. Empty where no prior needs it.
  std::function<NoiseSpectrum(std::optional<NoiseSpectrum>)> common_of{};

  Subtracted subtract = Subtracted::none;
  FlagOptions flags{};
  std::string flag_table{};
  CalibrationOptions calibration{};
  double plate_rpm = 0;  ///< If given, it times the plate's templates.

  /// The key that needs the dipole; empty if none does, or if that is left to the files.
  std::string_view dipole_key() const {
    return calibration.calibrates()   ? "calibrate.period_days"
           : parts_of(subtract).any() ? "destripe.subtract"
                                      : "";
  }
};

}  // namespace ringscan
