#include "front/library/checked_input.hpp"

#include <bit>
#include <cmath>

namespace ringscan {
namespace {

void check_pixels(std::span<const int64_t> pixels, int64_t count) {
  if (std::ssize(pixels) > INT32_MAX) throw InputError("it holds 2^31 samples or more; use more ranks");
  for (std::size_t i = 0; i < pixels.size(); ++i) {
    if (pixels[i] >= count)
      throw InputError("pixels[{}] is {}, and the grid has only {} pixels", i, pixels[i], count);
  }
}

// Short baselines share a segment, as each segment costs a call.
void cut_baselines(std::span<const int64_t> lengths, Timeline& samples) {
  constexpr int64_t kSegmentSamples = 4096;
  for (int64_t b = 0; b < std::ssize(lengths); ++b) {
    if (samples.segments.empty() ||
        samples.samples_of(samples.segments.size() - 1).size() >= kSegmentSamples) {
      samples.segments.emplace_back().baselines.begin = b;
    }
    samples.baseline_start.push_back(samples.baseline_start.back() + lengths[b]);
    samples.segments.back().baselines.end = b + 1;
  }
}

void check_weights(std::span<const double> given, const char* name, double least, double most,
                   std::span<const int64_t> pixels) {
  require_size(given.size(), pixels.size(), name);
  for (std::size_t i = 0; i < given.size(); ++i) {
    if (pixels[i] >= 0 && !(given[i] >= least && given[i] <= most))
      throw InputError("{}[{}] is {}, and must be from {:g} to {:g}", name, i, given[i], least, most);
  }
}

}  // namespace

void require_size(std::size_t size, std::size_t samples, const char* name) {
  if (size != samples) throw InputError("{} has {} entries, and there are {} samples", name, size, samples);
}

void check_baseline_lengths(std::span<const int64_t> lengths, int64_t samples) {
  int64_t sum = 0;
  for (std::size_t b = 0; b < lengths.size(); sum += lengths[b++]) {
    if (lengths[b] < 1) throw InputError("baseline_lengths[{}] is {}, and must be positive", b, lengths[b]);
    if (lengths[b] > samples - sum)
      throw InputError("baseline_lengths add up to more than the {} samples", samples);
  }
  if (sum < samples)
    throw InputError("baseline_lengths add up to {}, and there are {} samples", sum, samples);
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

ArraySource::ArraySource(const Comm& comm, const MapGrid& grid, const Scan& scan) : scan_(scan) {
  // Far beyond any unit or gain, yet products of weights stay finite.
  constexpr double kSigmaRange = 1e30;
  constexpr double kLargestResponse = 1e6;
  require_same(comm, grid, "grid");
  const bool weighted = comm.any(!scan.sigmas.empty());
  check_each_rank(comm, [&] {
    timeline_.grid = timeline_.crossing_grid = checked_grid(grid);
    timeline_.polarised = grid.polarised;
    check_pixels(scan.pixels, timeline_.grid.pixel_count());
    check_baseline_lengths(scan.baseline_lengths, std::ssize(scan.pixels));
    cut_baselines(scan.baseline_lengths, timeline_);
    if (weighted) check_weights(scan.sigmas, "sigmas", 1 / kSigmaRange, kSigmaRange, scan.pixels);
    if (grid.polarised) {
      check_weights(scan.q, "q", -kLargestResponse, kLargestResponse, scan.pixels);
      check_weights(scan.u, "u", -kLargestResponse, kLargestResponse, scan.pixels);
    } else if (!scan.q.empty() || !scan.u.empty()) {
      throw InputError("q or u is given, but the grid is not polarised");
    }
    flagged_.reserve(scan.pixels.size());
    for (const int64_t pixel : scan.pixels) flagged_.push_back(pixel < 0);
  });
}

void ArraySource::show(const Comm& comm, std::span<const double> stream) {
  stream_ = stream;
  check_each_rank(comm, [&] {
    require_size(stream.size(), flagged_.size(), "values");
    for (std::size_t i = 0; i < stream.size(); ++i) {
      if (!std::isfinite(stream[i]) && !flagged_[i])
        throw InputError("values[{}] is {}, and the sample is not flagged", i, stream[i]);
    }
  });
}

void ArraySource::place(std::size_t segment, Placement& placement) {
  const Slab range = timeline_.samples_of(segment);
  const auto copy = [&]<class T>(auto given, Array<T>& to, T where_flagged) {
    to.resize(given.empty() ? 0 : range.size());
    for (int64_t i = 0; i < std::ssize(to); ++i)
      to[i] = scan_.pixels[range.begin + i] < 0 ? where_flagged : static_cast<T>(given[range.begin + i]);
  };
  copy(scan_.pixels, placement.pixel, -1);
  copy(scan_.q, placement.q, 1.0F);
  copy(scan_.u, placement.u, 1.0F);
  copy(scan_.sigmas, placement.white.of_sample, 1.0);
}

Values ArraySource::values(std::size_t segment) {
  const Slab range = timeline_.samples_of(segment);
  segment_values_.resize(range.size());
  for (int64_t i = range.begin; i < range.end; ++i)
    segment_values_[i - range.begin] = flagged_[i] ? 0 : stream_[i];
  return SegmentValues<double>{segment_values_};
}

}  // namespace ringscan
