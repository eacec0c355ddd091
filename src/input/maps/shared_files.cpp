#include "input/maps/shared_files.hpp"

#include "core/log.hpp"
#include "core/timer.hpp"
#include "harmonics/rotation.hpp"
#include "parallel/exchange.hpp"

namespace ringscan {
namespace {

double to_output_scale(const SkyRequest& request, TemperatureScale scale) {
  return scale_factor(scale, request.output_scale, request.frequency_ghz, kMeasuredCmbKelvin);
}

Sky load_harmonics(const Comm& comm, const SkyRequest& request, Frame frame, int wanted_lmax) {
  Harmonics sky(0, request.polarised ? 3 : 1);
  HarmonicsHeader header;
  comm.on_root([&] {
    int lmax = read_harmonics_lmax(request.path, request.polarised);
    if (wanted_lmax > lmax)
      log_warning(fmt::format("sky.lmax is {}, but sky.map ends at l = {}", wanted_lmax, lmax));
    if (wanted_lmax > 0) lmax = std::min(lmax, wanted_lmax);
    sky = Harmonics(std::max(2, lmax), sky.components);
    header = read_sky_harmonics(request, [&](int c, int l, int m, std::complex<float> value) {
      if (l <= lmax) sky.at(c, l, m) = value;
    });
    rotate_harmonics(sky, header.frame, frame);
  });
  comm.broadcast_bytes(&header, sizeof header);
  comm.broadcast_bytes(&sky.lmax, sizeof sky.lmax);
  comm.broadcast(sky.values);
  return {std::move(sky), to_output_scale(request, header.scale)};
}

Sky load_map(const Comm& comm, const SkyRequest& request) {
  WholeMap file;
  comm.on_root([&] { file = read_sky_map(request); });
  comm.broadcast_bytes(&file.grid, sizeof file.grid);
  comm.broadcast_bytes(&file.components, sizeof file.components);
  comm.broadcast_bytes(&file.scale, sizeof file.scale);
  const int64_t pixels = file.grid.pixel_count();
  return {SkySlab{file.grid, file.components,
                  sum_into_slabs<float>(comm, file.values, {0, comm.is_root() ? pixels : 0},
                                        comm.slab_of(pixels), file.components)},
          to_output_scale(request, file.scale)};
}

}  // namespace

Sky load_sky_file(const Comm& comm, const SkyRequest& request, Frame frame, int lmax) {
  bool harmonics = false;
  comm.on_root([&] { harmonics = holds_harmonics(request.path); });
  return comm.any(harmonics) ? load_harmonics(comm, request, frame, lmax) : load_map(comm, request);
}

SkySize size_of_sky_file(const SkyRequest& request, int lmax) {
  if (!holds_harmonics(request.path)) return {SkySize::Kind::map, 0, read_map_nside(request.path)};
  const int stored = read_harmonics_lmax(request.path, request.polarised);
  return {SkySize::Kind::harmonics, std::max(2, lmax > 0 ? std::min(lmax, stored) : stored)};
}

CrossingMask load_mask(const Comm& comm, const std::string& path, std::optional<Frame> frame,
                       const std::string& column) {
  const StageTimer timer("mask");
  CrossingMask mask;
  comm.on_root([&] {
    const WholeMap map = read_mask(path, frame, column);
    mask = {map.grid, std::vector<std::uint64_t>((map.values.size() + 63) / 64, 0)};
    for (std::size_t p = 0; p < map.values.size(); ++p)
      mask.words[p / 64] |= std::uint64_t{map.values[p] == 1} << (p % 64);
  });
  comm.broadcast_bytes(&mask.grid, sizeof mask.grid);
  comm.broadcast(mask.words);
  return mask;
}

}  // namespace ringscan
