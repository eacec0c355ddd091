#include "front/library/array_checks.hpp"

#include <bit>
#include <numeric>

#include "io/text/range.hpp"

namespace ringscan {
namespace {

void require_within(double value, double least, double most, const char* name) {
  if (!(value >= least && value <= most))
    throw InputError("{} is {}, and must be from {:g} to {:g}", name, value, least, most);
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

void check_pointing(const SampleArrays& samples, bool polarised, const MapperOptions& options) {
  const auto has = [](const auto& array) { return size_of(array) > 0; };
  if (int{has(samples.pixels)} + int{has(samples.theta)} + int{has(samples.quaternions)} > 1 ||
      has(samples.theta) != has(samples.phi) || (has(samples.psi) && has(samples.quaternions)))
    throw InputError("give either pixels, or theta and phi, or quaternions; the last take no psi");
  if (size_of(samples.quaternions) % 4 != 0) throw InputError("quaternions need four numbers each");
  if (has(samples.q) != has(samples.u)) throw InputError("q and u must be given together");
  const bool turns = has(samples.psi) || has(samples.quaternions);
  const bool derives_weights = polarised && !has(samples.q);
  const bool mounted = samples.mount != SampleArrays().mount;
  if (has(samples.q) && !polarised) throw InputError("q and u are given, but the map is not polarised");
  if (derives_weights && !turns) throw InputError("a polarised map needs q and u, psi, or quaternions");
  if (mounted && !turns) throw InputError("mount needs psi or quaternions");
  if (has(samples.pixels) && (mounted || samples.to_map != SampleArrays().to_map))
    throw InputError("mount and to_map cannot turn pixels");
  if (has(samples.q) && samples.to_map != SampleArrays().to_map)
    throw InputError("to_map cannot turn q and u");
  if (has(samples.psi) && !derives_weights && !mounted)
    throw InputError("psi has no effect beside q and u, or in a map of I alone");
  if (samples.response != 1.0 && !derives_weights)
    throw InputError("response has no effect beside q and u, or in a map of I alone");
  if (has(samples.plate_angles) && !derives_weights && !options.plate_templates)
    throw InputError("plate_angles have no effect without templates beside q and u, or in a map of I alone");
  if (options.plate_templates && !has(samples.plate_angles))
    throw InputError("the plate's templates need plate_angles");
  if (options.spin_templates != has(samples.spin_angles))
    throw InputError("the spin's templates and spin_angles must be given together");
  require_within(std::abs(samples.response), 0, 1e6, "the size of response");
  for (const auto& turn : {samples.mount, samples.to_map}) {
    require_within(std::sqrt(std::inner_product(turn.begin(), turn.end(), turn.begin(), 0.0)), 1e-30, 1e30,
                   "the length of mount or to_map");
  }
}

void check_noise(const SampleArrays& samples, const MapperOptions& options) {
  constexpr int kMostDetectors = 1 << 20;
  require_within(samples.detector, 0, kMostDetectors, "detector");
  require_within(samples.ring_spins, 0, 1e6, "ring_spins");
  require_within(samples.start_s.value_or(0), -1e12, 1e12, "start_s");
  if (samples.sample_time_s != 0) require_within(samples.sample_time_s, 1e-9, 1e9, "the time of a sample");
  if (samples.sigma) require_within(*samples.sigma, 1e-30, 1e30, "the sigma");
  if (samples.sigma && size_of(samples.sigmas) > 0) throw InputError("give either sigma or sigmas");
  if (options.optimal || options.prior == true) {
    if (!samples.noise || samples.sample_time_s == 0)
      throw InputError("a prior and the optimal method need the noise and the rate of the samples");
  } else if (!samples.noise) {
    return;
  } else if (options.prior == false) {
    throw InputError("noise has no effect without a prior or the optimal method");
  } else if (samples.sample_time_s == 0) {
    throw InputError("noise has no effect without the rate of the samples");
  }
  const auto [knee_hz, slope, fmin_hz, drift_hz] = *samples.noise;
  require_within(knee_hz, kFrequencyRange.low, kFrequencyRange.high, "knee_hz");
  require_within(drift_hz, kFrequencyRange.low, kFrequencyRange.high, "drift_hz");
  require_within(fmin_hz, 0, knee_hz, "fmin_hz");
  if (!kSlopeRange.contains(slope))
    throw InputError("slope is {}, and must be {}", slope, kSlopeRange.text());
}

CrossingMask checked_mask(const MapGrid& grid, const MapperOptions& options) {
  const bool cube = grid.kind == MapGrid::Kind::cube;
  Grid own{cube ? GridKind::cube : GridKind::healpix, 1};
  const int64_t count = std::ssize(options.mask);
  while (own.pixel_count() < count && own.level < (cube ? kMaxCubeResolution : kMaxNside))
    own.level += cube ? 1 : own.level;
  if (own.pixel_count() != count) throw InputError("mask has {} pixels, as no level of the grid has", count);
  const Array<int32_t> order = options.ring_ordering ? ring_order(own.level) : Array<int32_t>();
  CrossingMask mask{own, std::vector<std::uint64_t>(count / 64 + 1, 0)};
  for (int64_t p = 0; p < count; ++p) {
    const int64_t nested = order.empty() ? p : order[p];
    if (options.mask[p] != 0) mask.words[nested / 64] |= std::uint64_t{1} << (nested % 64);
  }
  if (std::ranges::count(options.mask, 0) == count) throw InputError("mask is zero everywhere");
  return mask;
}

MapMakerOptions checked_solver_options(const Comm& comm, const DestriperOptions& options) {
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

}  // namespace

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

Array<int32_t> ring_order(int nside) {
  Array<int32_t> order(Grid{GridKind::healpix, nside}.pixel_count());
  std::iota(order.begin(), order.end(), 0);
  ring_to_nested(nside, order);
  return order;
}

void check_samples(const SampleArrays& samples, bool polarised, const MapperOptions& options) {
  const int64_t count = sample_count(samples);
  for (const auto& [array, name] : {std::pair{&samples.theta, "theta"},
                                    {&samples.phi, "phi"},
                                    {&samples.psi, "psi"},
                                    {&samples.q, "q"},
                                    {&samples.u, "u"},
                                    {&samples.plate_angles, "plate_angles"},
                                    {&samples.spin_angles, "spin_angles"},
                                    {&samples.sigmas, "sigmas"}}) {
    if (size_of(*array) > 0) require_size(size_of(*array), count, name);
  }
  if (!samples.flags.empty()) require_size(samples.flags.size(), count, "flags");
  check_baseline_lengths(samples.baseline_lengths, count);
  if (count == 0) return;
  check_pointing(samples, polarised, options);
  check_noise(samples, options);
}

PipelineOptions checked_options(const Comm& comm, const MapGrid& grid, const MapperOptions& options) {
  constexpr int kMostHarmonics = 256;
  require_same(comm, grid, "grid");
  MapMakerOptions checked = checked_solver_options(comm, options.solver);
  require_same(comm,
               std::array<int, 7>{options.must_converge, options.ring_ordering,
                                  options.prior ? int{*options.prior} : -1, options.optimal,
                                  options.spin_templates, options.plate_templates, options.harmonics},
               "options");
  check_each_rank(comm, [&] {
    if (checked_grid(grid).kind == GridKind::cube && options.ring_ordering)
      throw InputError("the cube has no RING ordering");
    require_within(options.harmonics, 1, kMostHarmonics, "harmonics");
    if (!options.mask.empty()) checked.mask = checked_mask(grid, options);
  });
  const std::vector<std::uint64_t> none, &words = checked.mask ? checked.mask->words : none;
  require_same(comm, std::pair(options.mask.size(), hash_of(std::as_bytes(std::span(words)))), "mask");
  checked.method = options.optimal ? DestripeMethod::optimal : DestripeMethod::baselines;
  checked.solver.must_converge = options.must_converge;
  if (checked.solver.method == SolverMethod::matrix_free) checked.solver.layout = CrossingLayout::samples;
  CalibrationOptions templates{.harmonics = options.harmonics};
  if (options.spin_templates) templates.rotors.push_back(Rotor::spin);
  if (options.plate_templates) templates.rotors.push_back(Rotor::plate);
  return {std::move(checked), std::move(templates)};
}

}  // namespace ringscan
