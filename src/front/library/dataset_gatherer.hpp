#pragma once

#include "io/output/realisation_files.hpp"
#include "ringscan/results.hpp"

namespace ringscan {

using Datasets = std::map<std::string, Dataset>;

Dataset dataset_of(std::vector<int64_t> shape, Array<double> values);

/// Makes the datasets of maps.h5, whole on every rank. All ranks must make every call.
class DatasetGatherer {
 public:
  /// Pixel p of its maps is the nested pixel `order[p]`, unless `order` is empty.
  explicit DatasetGatherer(const Comm& comm, Array<int32_t> order = {})
      : comm_(comm), order_(std::move(order)) {}

  /// Returns the datasets that only the weights and the true sky decide. `sky` may be null.
  Datasets of_scan(const MappedScan& scan, const SkyMap* sky);
  /// Adds a realisation's own maps, spectra and tables.
  void add_maps(const RealisationMaps& maps, Datasets& datasets);
  void add_baselines(const RealisationMaps& maps, Datasets& datasets);

 private:
  /// Joins the ranks' slabs, of shape (pixels, components), into a whole map of shape (components, pixels).
  Dataset whole(std::span<const double> values, int components);
  Dataset whole(const SkyMap& map) { return whole(map.values, map.components); }
  /// Joins the ranks' values in rank order.
  void join(std::span<const double> mine, Array<double>& all) const;
  /// Returns room for a map. Fresh pages cost more than filling them, so it reuses a map that the caller has
  /// let go.
  std::shared_ptr<Array<double>> room_for(std::size_t values);

  Comm comm_;
  Array<int32_t> order_;
  Array<double> joined_;
  std::vector<std::shared_ptr<Array<double>>> lent_;
};

}  // namespace ringscan
