#pragma once

#include "output/realisation_files.hpp"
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
  /// The sums of weights whose inverse is the covariance, also where a pixel is left out.
  Dataset inverse_covariance(ScanTables& tables);
  /// The rest, but for the baselines.
  void add_maps(const Realisation& maps, Datasets& datasets);
  void add_baselines(const Realisation& maps, Datasets& datasets);

 private:
  /// From this rank's (pixels, components) to all (components, pixels).
  Dataset whole(std::span<const double> values, int components);
  Dataset whole(const SkyMap& map) { return whole(map.values, map.components); }
  /// The ranks' rows of `width` values, in rank order.
  void join(std::span<const double> mine, int64_t width, Array<double>& all) const;

  Comm comm_;
  Array<int32_t> order_;
  Array<double> joined_;
};

}  // namespace ringscan
