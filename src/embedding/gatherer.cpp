#include "embedding/gatherer.hpp"

#include "mapping/pixels/binner.hpp"

namespace ringscan {

Dataset dataset_of(std::vector<int64_t> shape, Array<double> values) {
  const auto owner = std::make_shared<const Array<double>>(std::move(values));
  return {std::move(shape), *owner, owner};
}

void Gatherer::join(std::span<const double> mine, int64_t width, Array<double>& all) const {
  const std::vector<Slab> slabs = comm_.slabs_from_sizes(std::ssize(mine) / width);
  comm_.together([&] { all.resize(slabs.back().end * width); });
  comm_.concatenate_bytes(mine.data(), all.data(), slabs, width * sizeof(double));
}

Dataset Gatherer::whole(std::span<const double> values, int components) {
  Array<double> rows;
  if (components == 1 && order_.empty()) {
    join(values, 1, rows);
  } else {
    if (comm_.size() > 1) {
      join(values, components, joined_);
      values = joined_;
    }
    comm_.together([&] { rows.resize(values.size()); });
    for (int64_t p = 0, pixels = std::ssize(values) / components; p < pixels; ++p) {
      const int64_t from = order_.empty() ? p : order_[p];
      for (int k = 0; k < components; ++k) rows[k * pixels + p] = values[from * components + k];
    }
  }
  const int64_t pixels = std::ssize(rows) / components;
  return dataset_of({components, pixels}, std::move(rows));
}

Datasets Gatherer::of_scan(const MappedScan& scan) {
  ScanTables& tables = scan.map_maker.tables();
  Datasets datasets;
  const auto add_plain = [&](const char* name, std::span<const double> values) {
    std::vector<int64_t>& shape = (datasets[name] = whole(values, 1)).shape;
    shape.erase(shape.begin());
  };
  add_plain("hits", tables.hits().values);
  datasets["sensitivity"] = whole(scan.sensitivity);
  if (scan.simulated) datasets["sky"] = whole(scan.sky);
  if (scan.sensitivity.components == 1) return datasets;
  Array<double> matrices = tables.covariance().matrices;
  for (std::size_t first = 0; first < matrices.size(); first += 6) {
    if (matrices[first] == 0) std::fill_n(&matrices[first], 6, NAN);
  }
  datasets["covariance"] = whole(matrices, 6);
  add_plain("condition", tables.covariance().condition);
  return datasets;
}

// Binning ones and the Stokes weights themselves gives the rows of each matrix.
Dataset Gatherer::inverse_covariance(ScanTables& tables) {
  const Timeline& timeline = tables.timeline();
  Binner binner(tables.routes());
  std::array<Array<double>, 3> rows;
  Array<float> ones;
  for (int streams = 1; streams <= (timeline.polarised ? 2 : 1); ++streams) {
    binner.start(streams);
    comm_.together([&] {
      for (std::size_t k = 0; k < timeline.segments.size(); ++k) {
        const SegmentView view = tables.view(k, false);
        ones.resize(timeline.samples_of(k).size(), 1);
        using Rows = SegmentValues<float>;
        binner.add<float>(view,
                          streams == 1 ? Rows{ones} : Rows{{view.q, ones.size()}, {view.u, ones.size()}});
      }
    });
    binner.deliver(rows[streams - 1], &rows[streams]);
  }
  if (!timeline.polarised) return whole(rows[0], 1);
  Array<double> matrices(2 * rows[0].size());
  for (std::size_t i = 0; i < rows[0].size(); i += 3) {
    std::ranges::copy(std::array{rows[0][i], rows[0][i + 1], rows[0][i + 2], rows[1][i + 1], rows[1][i + 2],
                                 rows[2][i + 2]},
                      &matrices[2 * i]);
  }
  return whole(matrices, 6);
}

void Gatherer::add_maps(const Realisation& maps, Datasets& datasets) {
  datasets["total"] = whole(maps.work.total);
  datasets["destriped"] = whole(maps.work.destriped);
  if (maps.scan.simulated) datasets["white"] = whole(maps.work.white);
  const int64_t kinds = maps.work.total.components == 3 ? 4 : 1;
  for (const auto& [name, values] : maps.spectra)
    datasets["spectra/" + name] =
        dataset_of({kinds, std::ssize(values) / kinds}, {values.begin(), values.end()});
  for (const auto& [name, table] : maps.findings.tables)
    datasets[name] = dataset_of(table.shape, {table.values.begin(), table.values.end()});
  for (const auto& [name, map] : maps.findings.maps) datasets[name] = whole(map);
}

void Gatherer::add_baselines(const Realisation& maps, Datasets& datasets) {
  if (const RingLayout& layout = maps.layout; layout.rings > 0) {
    join(maps.work.baselines, 1, joined_);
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
    join(values, 1, all);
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
