#include "io/output/realisation_files.hpp"

#include "base/timer.hpp"

namespace ringscan {
namespace {

void write_ring_baselines(Hdf5Writer& file, const Comm& comm, const Array<double>& amplitudes,
                          const RingLayout& layout) {
  const int64_t segments = layout.mine.size() * layout.detectors;
  const int64_t per_ring = comm.max(segments > 0 ? std::ssize(amplitudes) / segments : 0);
  file.create<double>("/baselines", {layout.detectors, layout.rings, per_ring});
  Array<double> block(layout.mine.size() * per_ring);
  for (int64_t d = 0; d < layout.detectors; ++d) {
    for (int64_t r = 0; r < layout.mine.size(); ++r) {
      std::copy_n(&amplitudes[(r * layout.detectors + d) * per_ring], per_ring, &block[r * per_ring]);
    }
    file.write("/baselines", {d, layout.mine.begin, 0}, {1, layout.mine.size(), per_ring}, block);
  }
}

void write_listed_baselines(Hdf5Writer& file, const MapMaker& map_maker, const Array<double>& amplitudes) {
  const Timeline& samples = map_maker.tables().timeline();
  Array<int32_t> detectors, lengths;
  for (const Segment& segment : samples.segments) {
    for (int64_t b = segment.baselines.begin; b < segment.baselines.end; ++b) {
      detectors.push_back(segment.detector);
      lengths.push_back(static_cast<int32_t>(samples.baseline_start[b + 1] - samples.baseline_start[b]));
    }
  }
  const auto write = [&]<class T>(const std::string& name, const Array<T>& values) {
    file.create<T>(name, {map_maker.offsets().total_count()});
    file.write(name, {map_maker.offsets().my_rows().begin}, {std::ssize(values)}, values);
  };
  write("/baselines", amplitudes);
  write("/baseline_detector", detectors);
  write("/baseline_samples", lengths);
}

void write_polarised_covariance(Hdf5Writer& file, const ScanTables& tables) {
  const PixelRoutes& table = tables.routes();
  const Array<double>& matrices = tables.covariance().matrices;
  file.create<double>("/covariance", {6, table.grid.pixel_count()});
  Array<double> row(table.pixels.size());
  for (int k = 0; k < 6; ++k) {
    for (std::size_t p = 0; p < row.size(); ++p)
      row[p] = matrices[6 * p] == 0 ? std::nan("") : matrices[6 * p + k];
    file.write("/covariance", {k, table.pixels.begin}, {1, table.pixels.size()}, row);
  }
  file.create<double>("/condition", {table.grid.pixel_count()});
  file.write("/condition", {table.pixels.begin}, {table.pixels.size()}, tables.covariance().condition);
  file.set_attribute("polarisation_convention", "COSMO");
}

}  // namespace

void write_maps_file(const std::filesystem::path& path, const FileHeader& header,
                     const RealisationMaps& maps) {
  const StageTimer timer("write");
  const MapMaker& map_maker = maps.scan.map_maker;
  const bool polarised = maps.work.total.components == 3;
  Hdf5Writer file(map_maker.comm(), path);
  write_header(file, header);
  write_hits(file, map_maker.tables().hits());
  write_map(file, "/sensitivity", maps.scan.sensitivity);
  write_map(file, "/total", maps.work.total);
  write_map(file, "/destriped", maps.work.destriped);
  if (maps.sky != nullptr) {
    write_map(file, "/sky", *maps.sky);
    write_map(file, "/white", maps.work.white);
  }
  if (polarised) write_polarised_covariance(file, map_maker.tables());
  if (maps.layout.rings > 0) {
    write_ring_baselines(file, map_maker.comm(), maps.work.baselines, maps.layout);
  } else {
    write_listed_baselines(file, map_maker, maps.work.baselines);
  }
  const int64_t kinds = polarised ? 4 : 1;
  for (const auto& [name, values] : maps.spectra)
    file.write_from_root("/spectra/" + name, {kinds, std::ssize(values) / kinds}, values);
  write_findings(file, "/", maps.findings);
  file.commit();
}

void stage_realisation(OutputFolder& folder, const FileHeader& header, const RealisationMaps& maps) {
  const StageTimer timer("write");
  write_maps_file(folder.stage("maps.h5"), header, maps);
  if (header.grid.kind != GridKind::healpix) return;
  const MapMaker& map_maker = maps.scan.map_maker;

  write_fits(map_maker.comm(), folder.stage("destriped.fits"), maps.work.destriped, header);
  write_fits(map_maker.comm(), folder.stage("total.fits"), maps.work.total, header);
  write_hits_fits(map_maker.comm(), folder.stage("hits.fits"), map_maker.tables().hits());
}

void write_null_test(Hdf5Writer& file, const NullTest& test) {
  const std::string name = name_of(test.split);
  write_map(file, name + "/first", test.first);
  write_map(file, name + "/second", test.second);
  write_map(file, name + "/difference", test.difference);
  write_map(file, name + "/sensitivity", test.sensitivity);
}

}  // namespace ringscan
