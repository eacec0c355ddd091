#include "pipeline/products.hpp"

#include <numeric>

#include "analysis/noise_spectra.hpp"
#include "core/timer.hpp"
#include "core/version.hpp"
#include "harmonics/power_spectrum.hpp"
#include "io/folder_moves.hpp"
#include "io/settings_reader.hpp"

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
  const Samples& samples = map_maker.samples();
  Array<int32_t> detectors, lengths;
  for (const Segment& segment : samples.segments) {
    for (int64_t b = segment.baselines.begin; b < segment.baselines.end; ++b) {
      detectors.push_back(segment.detector);
      lengths.push_back(static_cast<int32_t>(samples.baseline_start[b + 1] - samples.baseline_start[b]));
    }
  }
  const auto write = [&]<class T>(const std::string& name, const Array<T>& values) {
    file.create<T>(name, {map_maker.system().size()});
    file.write(name, {map_maker.system().my_rows().begin}, {std::ssize(values)}, values);
  };
  write("/baselines", amplitudes);
  write("/baseline_detector", detectors);
  write("/baseline_samples", lengths);
}

void write_polarised_covariance(Hdf5Writer& file, const MapMaker& map_maker) {
  const HitTable& table = map_maker.table();
  Array<double> matrices = map_maker.covariance().matrices;
  for (auto matrix = matrices.begin(); matrix != matrices.end(); matrix += 6) {
    if (*matrix == 0) std::fill_n(matrix, 6, std::nan(""));
  }
  write_map(file, "/covariance", table.grid, table.pixels, 6, matrices);
  file.create<double>("/condition", {table.grid.pixel_count()});
  file.write("/condition", {table.pixels.begin}, {table.pixels.size()}, map_maker.covariance().condition);
  file.set_attribute("polarisation_convention", "COSMO");
}

std::vector<std::pair<std::string, const SkyMap*>> signal_maps(const Realisation& maps) {
  std::vector<std::pair<std::string, const SkyMap*>> named{{"total", &maps.work.total},
                                                           {"destriped", &maps.work.destriped}};
  if (maps.simulated) named.insert(named.end(), {{"sky", &maps.scan.sky}, {"white", &maps.work.white}});
  return named;
}

void write_spectra(Hdf5Writer& file, const Comm& comm, const Realisation& maps) {
  const Shape shape{maps.work.destriped.components == 1 ? 1 : 4, spectrum_lmax(maps.work.destriped.grid) + 1};
  for (const auto& [name, map] : signal_maps(maps))
    file.write_from_root("/spectra/" + name, shape, power_spectrum(comm, *map));
  if (!maps.simulated) return;
  const std::vector<double> noise = noise_spectra(comm, maps.scan.maps(maps.work));
  const std::size_t size = noise.size() / kNoisyMaps.size();
  for (std::size_t k = 0; k < kNoisyMaps.size(); ++k) {
    file.write_from_root(fmt::format("/spectra/noise_{}", kNoisyMaps[k]), shape,
                         std::span(noise).subspan(k * size, size));
  }
}

void add_costs(const Comm& comm, const MapMaker* map_maker, Summary& summary) {
  summary.set_count("ranks", comm.size());
  for (const auto& [stage, seconds] : take_stage_seconds()) summary.set("seconds/" + stage, seconds);
  const std::vector<double> memory = comm.gather(peak_memory_bytes() / kMegabyte);
  summary.set("peak_memory_mb", std::accumulate(memory.begin(), memory.end(), 0.0));
  summary.set("per_rank/peak_memory_mb", memory);
  const Traffic traffic = sent_traffic();
  const auto add = [&](const std::string& name, int64_t count) {
    summary.set("per_rank/" + name, comm.gather(static_cast<double>(count)));
  };
  add("bytes_sent", traffic.bytes);
  add("messages_sent", traffic.messages);
  if (!comm.any(map_maker != nullptr)) return;
  const HitTable& crossings = map_maker->system().terms().front().table();
  add("samples", std::ssize(crossings.slot));
  add("hit_table_entries", std::ssize(crossings.cells));
  add("pixels", crossings.pixels.size());
}

}  // namespace

InputCopies take_inputs(const Comm& comm, const Settings& settings, InputCopies::Streams streams) {
  InputCopies inputs;
  comm.on_root([&] { inputs.take(settings_text(settings), streams); });
  return inputs;
}

Recipe make_recipe(const Comm& comm, const InputCopies& inputs, const std::string& settings_text,
                   const OutputFolder& folder) {
  Recipe recipe;
  comm.on_root([&] { recipe = inputs.recipe(settings_text, folder.path()); });
  comm.broadcast(recipe.settings);
  return recipe;
}

void stage_recipe(const Comm& comm, OutputFolder& folder, const Recipe& recipe) {
  comm.on_root([&] {
    for (const auto& [name, bytes] : recipe.files) write_whole_file(folder.stage(name), bytes);
  });
  folder.stage_text("settings.ini", recipe.settings);
}

void write_maps_file(const std::filesystem::path& path, const FileHeader& header, const Realisation& maps,
                     const RingLayout& layout, bool spectra) {
  const StageTimer timer("write");
  const MapMaker& map_maker = maps.scan.map_maker;
  const Comm& comm = map_maker.comm();
  Hdf5Writer file(comm, path);
  write_header(file, header);
  write_hits(file, maps.scan.hits());
  write_map(file, "/sensitivity", maps.scan.sensitivity);
  for (const auto& [name, map] : signal_maps(maps)) write_map(file, "/" + name, *map);
  if (maps.work.destriped.components == 3) write_polarised_covariance(file, map_maker);
  if (layout.rings > 0) {
    write_ring_baselines(file, comm, maps.work.equations.solution, layout);
  } else {
    write_listed_baselines(file, map_maker, maps.work.equations.solution);
  }
  if (spectra) write_spectra(file, comm, maps);
  file.commit();
}

void stage_realisation(OutputFolder& folder, const FileHeader& header, const Realisation& maps,
                       const RingLayout& layout, bool spectra, Summary& summary) {
  const Comm& comm = maps.scan.map_maker.comm();
  const Equations& equations = maps.work.equations;
  summary.set_count("solver/iterations", equations.iterations);
  summary.set("solver/residual", equations.residual);
  summary.set("solver/history", equations.history);
  const Judgement judgement =
      maps.simulated ? judge_maps(comm, maps.scan.maps(maps.work), maps.scan.coverage) : Judgement();
  record_verdict(summary, "solver", check_offsets(maps.scan.map_maker, maps.work, "the map", judgement));
  for (const Estimate& estimate : judgement.estimates) summary.set(estimate.name, estimate.value);
  const StageTimer timer("write");
  write_maps_file(folder.stage("maps.h5"), header, maps, layout, spectra);
  if (header.grid.kind != GridKind::healpix) return;
  const std::string unit(name_of(header.units));
  write_fits(comm, folder.stage("destriped.fits"), maps.work.destriped, unit);
  write_fits(comm, folder.stage("total.fits"), maps.work.total, unit);
  write_fits(comm, folder.stage("hits.fits"), maps.scan.hits(), "");
}

void require_free_folder(const OutputFolder& folder, const Settings& settings) {
  if (!settings.output.overwrite) folder.require_no_results();
}

void publish_results(const Comm& comm, OutputFolder& folder, const Recipe& recipe, const MapMaker* map_maker,
                     Summary& summary, const std::vector<std::string>& kept) {
  summary.set("version", program_version());
  summary.set_count("format_version", kFormatVersion);
  add_costs(comm, map_maker, summary);
  stage_recipe(comm, folder, recipe);
  folder.stage_text("summary.json", summary.json());
  folder.publish(kept);
}

}  // namespace ringscan
