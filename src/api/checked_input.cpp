#include "api/checked_input.hpp"

#include <bit>
#include <cmath>

namespace ringscan {
namespace {

// Runs a check of this rank's input, and names the rank in its complaint.
template <class Check>
void check_each_rank(const Comm& comm, Check check) {
  comm.together([&] {
    try {
      check();
    } catch (const InputError& error) {
      throw InputError("rank {}: {}", comm.rank(), error.what());
    }
  });
}

template <class T>
void require_same(const Comm& comm, const T& mine, const char* name) {
  T first = mine;
  comm.broadcast_bytes(&first, sizeof first);
  check_each_rank(comm, [&] {
    if (mine != first) throw InputError("its {} must be the same as on rank 0", name);
  });
}

void require_size(std::size_t size, std::size_t samples, const char* name) {
  if (size != samples) throw InputError("{} has {} entries, and there are {} samples", name, size, samples);
}

Grid checked_grid(const MapGrid& grid) {
  if (grid.kind == MapGrid::Kind::cube) {
    if (grid.level < 1 || grid.level > kMaxCubeResolution)
      throw InputError("the cube's resolution is {}, and must be 1 to {}", grid.level, kMaxCubeResolution);
    return {GridKind::cube, grid.level};
  }
  if (grid.level < 1 || grid.level > kMaxNside || !std::has_single_bit(static_cast<unsigned>(grid.level)))
    throw InputError("Nside is {}, and must be a power of two up to {}", grid.level, kMaxNside);
  return {GridKind::healpix, grid.level};
}

void copy_pixels(std::span<const int64_t> pixels, Samples& samples) {
  if (std::ssize(pixels) > INT32_MAX) throw InputError("it holds 2^31 samples or more; use more ranks");
  const int64_t count = samples.grid.pixel_count();
  samples.pixel.resize(pixels.size());
  for (std::size_t i = 0; i < pixels.size(); ++i) {
    if (pixels[i] >= count)
      throw InputError("pixels[{}] is {}, and the grid has only {} pixels", i, pixels[i], count);
    samples.pixel[i] = pixels[i] < 0 ? -1 : static_cast<int32_t>(pixels[i]);
  }
}

// Short baselines share a segment, as each segment costs a call.
void cut_baselines(std::span<const int64_t> lengths, Samples& samples) {
  constexpr int64_t kSegmentSamples = 4096;
  const int64_t total = std::ssize(samples.pixel);
  for (int64_t b = 0; b < std::ssize(lengths); ++b) {
    const int64_t start = samples.baseline_start.back();
    if (lengths[b] < 1) throw InputError("baseline_lengths[{}] is {}, and must be positive", b, lengths[b]);
    if (lengths[b] > total - start)
      throw InputError("baseline_lengths add up to more than the {} samples", total);
    if (samples.segments.empty() || samples.samples_of(samples.segments.back()).size() >= kSegmentSamples) {
      samples.segments.emplace_back().baselines.begin = b;
    }
    samples.baseline_start.push_back(start + lengths[b]);
    samples.segments.back().baselines.end = b + 1;
  }
  if (samples.baseline_start.back() < total) {
    throw InputError("baseline_lengths add up to {}, and there are {} samples", samples.baseline_start.back(),
                     total);
  }
}

template <class T>
Array<T> copy_weights(std::span<const double> given, const char* name, double least, double most,
                      const Samples& samples) {
  require_size(given.size(), samples.pixel.size(), name);
  Array<T> copy(given.size());
  for (std::size_t i = 0; i < given.size(); ++i) {
    const double value = samples.pixel[i] < 0 ? 1 : given[i];
    if (!(value >= least && value <= most))
      throw InputError("{}[{}] is {}, and must be from {:g} to {:g}", name, i, value, least, most);
    copy[i] = static_cast<T>(value);
  }
  return copy;
}

}  // namespace

MapMakerOptions checked_options(const Comm& comm, const DestriperOptions& options) {
  check_each_rank(comm, [&] {
    if (!(options.tolerance > 0 && options.tolerance <= 0.5))
      throw InputError("tolerance is {}, and must be above 0 and at most 0.5", options.tolerance);
    if (options.max_iterations < 1)
      throw InputError("max_iterations is {}, and must be positive", options.max_iterations);
    if (!(options.max_condition >= 1 && options.max_condition <= 1e12))
      throw InputError("max_condition is {}, and must be from 1 to 1e12", options.max_condition);
  });
  require_same(comm, options, "options");
  using enum DestriperOptions::Method;
  const SolverMethod method = options.method == direct      ? SolverMethod::direct
                              : options.method == assembled ? SolverMethod::assembled
                                                            : SolverMethod::matrix_free;
  return {.solver = {method, options.tolerance, options.max_iterations},
          .max_condition = options.max_condition};
}

Samples checked_samples(const Comm& comm, const MapGrid& grid, const Scan& scan) {
  // Far beyond any unit or gain, yet products of weights stay finite.
  constexpr double kSigmaRange = 1e30;
  constexpr double kLargestResponse = 1e6;
  require_same(comm, grid, "grid");
  const bool weighted = comm.any(!scan.sigmas.empty());
  Samples samples;
  check_each_rank(comm, [&] {
    samples.grid = samples.crossing_grid = checked_grid(grid);
    samples.polarised = grid.polarised;
    copy_pixels(scan.pixels, samples);
    cut_baselines(scan.baseline_lengths, samples);
    if (weighted)
      samples.sigma = copy_weights<double>(scan.sigmas, "sigmas", 1 / kSigmaRange, kSigmaRange, samples);
    if (grid.polarised) {
      samples.q = copy_weights<float>(scan.q, "q", -kLargestResponse, kLargestResponse, samples);
      samples.u = copy_weights<float>(scan.u, "u", -kLargestResponse, kLargestResponse, samples);
    } else if (!scan.q.empty() || !scan.u.empty()) {
      throw InputError("q or u is given, but the grid is not polarised");
    }
  });
  return samples;
}

void check_values(const Comm& comm, std::span<const double> values, const std::vector<bool>& flagged) {
  check_each_rank(comm, [&] {
    require_size(values.size(), flagged.size(), "values");
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (!std::isfinite(values[i]) && !flagged[i])
        throw InputError("values[{}] is {}, and the sample is not flagged", i, values[i]);
    }
  });
}

}  // namespace ringscan
