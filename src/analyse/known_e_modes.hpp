#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "model/timeline/sample_source.hpp"
#include "sphere/harmonics/power_spectrum.hpp"

namespace ringscan {

/// This makes the maps that a simulation's E modes alone would give. Subtracting them frees a cut sky's B of
/// the leak from E. Each is made when it is first asked for, so a job with a whole sky pays nothing. All
/// ranks must ask for a map together.
class KnownEModes {
 public:
  /// Gives the samples of the E modes, or null if the sky does not tell them.
  using Observer = std::function<std::shared_ptr<SampleSource>()>;

  /// Bins samples as the sky's own are binned.
  using Average = std::function<SkyMap(SampleSource&)>;

  KnownEModes(Observer observe, Average average, MapErrors errors)
      : observe_(std::move(observe)), average_(std::move(average)), errors_(errors) {}

  /// Returns the kind of errors that the simulation's maps can have beside its sky.
  MapErrors errors() const { return errors_; }

  /// Returns the E modes' map from all the data, or null if they are not known.
  const SkyMap* of_whole() { return of_part("", average_); }

  /// Returns the samples of the E modes, or null, for a caller that bins them in a pass of its own.
  std::shared_ptr<SampleSource> observe() const { return observe_(); }
  /// Takes the map that such a caller has made from all the data.
  void set_whole(SkyMap map) { maps_[""] = std::move(map); }

  /// Returns their map from the part of the data that has this name and whose samples `average` bins, or
  /// null.
  const SkyMap* of_part(const std::string& name, const Average& average) {
    if (!maps_.contains(name)) {
      const std::shared_ptr<SampleSource> samples = observe_();
      maps_[name] = samples ? std::optional(average(*samples)) : std::nullopt;
    }
    const std::optional<SkyMap>& map = maps_.at(name);
    return map ? &*map : nullptr;
  }

 private:
  Observer observe_;
  Average average_;
  MapErrors errors_;
  std::map<std::string, std::optional<SkyMap>> maps_;
};

/// Returns the kind of errors that a map can have. `known` is null for a user's data, which can have any.
inline MapErrors errors_of(const KnownEModes* known) {
  return known != nullptr ? known->errors() : MapErrors::any;
}

}  // namespace ringscan
