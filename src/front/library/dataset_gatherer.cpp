#include "front/library/dataset_gatherer.hpp"

namespace ringscan {

Dataset dataset_of(std::vector<int64_t> shape, Array<double> values) {
  const auto owner = std::make_shared<const Array<double>>(std::move(values));
  return {std::move(shape), *owner, owner};
}

void DatasetGatherer::join(std::span<const double> mine, Array<double>& all) const {
  const std::vector<Slab> slabs = comm_.slabs_from_sizes(std::ssize(mine));
  comm_.together([&] { all.resize(slabs.back().end); });
  comm_.concatenate_bytes(mine.data(), all.data(), slabs, sizeof(double));
}

std::shared_ptr<Array<double>> DatasetGatherer::room_for(std::size_t values) {
  constexpr std::size_t kMostKeptBytes = std::size_t{1} << 28, kMostKept = 64;
  std::size_t kept = values;
  for (const auto& earlier : lent_) {
    if (earlier.use_count() == 1 && earlier->size() == values) return earlier;
    kept += earlier->size();
  }
  auto room = std::make_shared<Array<double>>(values);
  if (kept * sizeof(double) <= kMostKeptBytes && lent_.size() < kMostKept) lent_.push_back(room);
  return room;
}

Dataset DatasetGatherer::whole(std::span<const double> values, int components) {
  const std::vector<Slab> slabs = comm_.slabs_from_sizes(std::ssize(values) / components);
  const Slab mine = slabs[comm_.rank()];
  const int64_t pixels = slabs.back().end;
  std::shared_ptr<Array<double>> room;
  comm_.together([&] {
    room = room_for(pixels * components);
    joined_.resize(order_.size());
  });
  Array<double>& rows = *room;
  for (int k = 0; k < components; ++k) {
    double* row = rows.data() + k * pixels;
    double* nested = order_.empty() ? row : joined_.data();
    for (int64_t p = 0; p < mine.size(); ++p) nested[mine.begin + p] = values[p * components + k];
    comm_.concatenate_bytes(nested + mine.begin, nested, slabs, sizeof(double));
    std::ranges::transform(order_, row, [nested](int32_t pixel) { return nested[pixel]; });
  }
  return {{components, pixels}, rows, room};
}

Datasets DatasetGatherer::of_scan(const MappedScan& scan, const SkyMap* sky) {
  ScanTables& tables = scan.map_maker.tables();
  Datasets datasets;
  const auto add_plain = [&](const char* name, std::span<const double> values) {
    std::vector<int64_t>& shape = (datasets[name] = whole(values, 1)).shape;
    shape.erase(shape.begin());
  };
  add_plain("hits", tables.hits().values);
  datasets["sensitivity"] = whole(scan.sensitivity);
  if (sky != nullptr) datasets["sky"] = whole(*sky);
  const bool polarised = scan.sensitivity.components > 1;
  if (const auto& weights = tables.covariance().weights)
    datasets["inverse_covariance"] = whole(*weights, polarised ? 6 : 1);
  if (!polarised) return datasets;
  Array<double> matrices = tables.covariance().matrices;
  for (std::size_t first = 0; first < matrices.size(); first += 6) {
    if (matrices[first] == 0) std::fill_n(&matrices[first], 6, NAN);
  }
  datasets["covariance"] = whole(matrices, 6);
  add_plain("condition", tables.covariance().condition);
  return datasets;
}

void DatasetGatherer::add_maps(const RealisationMaps& maps, Datasets& datasets) {
  datasets["total"] = whole(maps.work.total);
  datasets["destriped"] = whole(maps.work.destriped);
  if (maps.sky != nullptr) datasets["white"] = whole(maps.work.white);
  const int64_t kinds = maps.work.total.components == 3 ? 4 : 1;
  for (const auto& [name, values] : maps.spectra)
    datasets["spectra/" + name] =
        dataset_of({kinds, std::ssize(values) / kinds}, {values.begin(), values.end()});
  for (const auto& [name, table] : maps.findings.tables)
    datasets[name] = dataset_of(table.shape, {table.values.begin(), table.values.end()});
  for (const auto& [name, map] : maps.findings.maps) datasets[name] = whole(map);
}

void DatasetGatherer::add_baselines(const RealisationMaps& maps, Datasets& datasets) {
  if (const RingLayout& layout = maps.layout; layout.rings > 0) {
    join(maps.work.baselines, joined_);
    const int64_t segments = layout.rings * layout.detectors, per_ring = std::ssize(joined_) / segments;
    Array<double> rows(joined_.size());
    for (int64_t k = 0; k < segments; ++k) {
      const int64_t place = k % layout.detectors * layout.rings + k / layout.detectors;
      std::copy_n(&joined_[k * per_ring], per_ring, &rows[place * per_ring]);
    }
    datasets["baselines"] = dataset_of({layout.detectors, layout.rings, per_ring}, std::move(rows));
    return;
  }
  const auto add_list = [&](const char* name, std::span<const double> values) {
    Array<double> all;
    join(values, all);
    const int64_t count = std::ssize(all);
    datasets[name] = dataset_of({count}, std::move(all));
  };
  add_list("baselines", maps.work.baselines);
  const Timeline& timeline = maps.scan.map_maker.tables().timeline();
  Array<double> detectors, lengths;
  for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
    timeline.for_each_baseline(k, [&](int64_t /*baseline*/, Slab samples) {
      detectors.push_back(timeline.segments[k].detector);
      lengths.push_back(static_cast<double>(samples.size()));
    });
  }
  add_list("baseline_detector", detectors);
  add_list("baseline_samples", lengths);
}

}  // namespace ringscan
