#pragma once

#include "io/output/realisation_files.hpp"
#include "ringscan/results.hpp"

namespace ringscan {

using Datasets = std::map<std::string, Dataset>;

Dataset dataset_of(std::vector<int64_t> shape, Array<double> values);

/// Makes the datasets of maps.h5, whole on every rank. All calls are collective.
class Gatherer {
 public:
  /// Pixel p of its maps is the nested pixel `order[p]`, unless that is empty.
  explicit Gatherer(const Comm& comm, Array<int32_t> order = {}) : comm_(comm), order_(std::move(order)) {}

  /// What no noise changes.
  Datasets of_scan(const MappedScan& scan);
  /// The rest, but for the baselines.
  void add_maps(const Realisation& maps, Datasets& datasets);
  void add_baselines(const Realisation& maps, Datasets& datasets);

 private:
  /// From this rank's (pixels, components) to all (components, pixels).
  Dataset whole(std::span<const double> values, int components);
  Dataset whole(const SkyMap& map) { return whole(map.values, map.components); }
  /// The ranks' values, in rank order.
  void join(std::span<const double> mine, Array<double>& all) const;
  /// Room for a map. Fresh pages cost more than filling them, so it is an earlier one's if that is let go.
  std::shared_ptr<Array<double>> room_for(std::size_t values);

  Comm comm_;
  Array<int32_t> order_;
  Array<double> joined_;
  std::vector<std::shared_ptr<Array<double>>> lent_;
};

}  // namespace ringscan
