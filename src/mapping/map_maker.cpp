#include "mapping/map_maker.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "mapping/batch_passes.hpp"
#include "mapping/cell_view.hpp"
#include "mapping/sample_weights.hpp"

namespace ringscan {
namespace {

void check_sizes(const Comm& comm, const Samples& samples, const MapMakerOptions& options) {
  const int64_t baselines = comm.sum(samples.baseline_count());
  const bool formed =
      options.solver.method == SolverMethod::assembled || options.solver.method == SolverMethod::direct;
  comm.together([&] {
    if (std::ssize(samples.pixel) > INT32_MAX)
      throw InputError("a rank would hold 2^31 samples or more; use more ranks");
    if (baselines == 0) throw InputError("there are no samples");
    if (baselines > INT32_MAX)
      throw InputError("{} baselines are too many; the limit is 2^31 - 1", baselines);
    if (formed && baselines > kMaxFormedBaselines) {
      throw InputError("the matrix of {} baselines could pass 2^31 entries; use solver.method = matrix-free",
                       baselines);
    }
    if (formed && options.method == DestripeMethod::optimal) {
      throw InputError("destripe.method = optimal needs solver.method = matrix-free");
    }
    if (options.weights == CrossingWeights::pairs &&
        (samples.polarised || options.method == DestripeMethod::optimal)) {
      throw InputError("destripe.weights = pairs serves only temperature maps by the baselines method");
    }
  });
}

}  // namespace

MapMaker::MapMaker(const Comm& comm, Samples samples, const MapMakerOptions& options)
    : comm_(comm), samples_(std::move(samples)), solver_options_(options.solver) {
  const StageTimer timer("hit_table");
  check_sizes(comm, samples_, options);
  if (solver_options_.method == SolverMethod::automatic) solver_options_.method = SolverMethod::matrix_free;

  const bool pairs = options.weights == CrossingWeights::pairs;
  std::vector<SampleWeights> term_weights;
  if (pairs) term_weights = pair_weight_factors(comm, samples_);
  // With equal E the one factor is a multiple of the inverse variance, so the map's table serves.
  const bool same_grid = samples_.crossing_grid == samples_.grid;
  const bool shares_table = same_grid && term_weights.size() <= 1;
  if (!pairs && !shares_table) term_weights.push_back(inverse_variances(samples_));
  if (same_grid && !shares_table) samples_.crossing_pixel = samples_.pixel;

  const auto tabulate = [&](const Grid& grid, Array<int32_t> pixel, SampleWeights weights) {
    return std::make_shared<const HitTable>(
        build_hit_table(comm, samples_, grid, std::move(pixel), std::move(weights)));
  };
  const auto invert = [&](const HitTable& table) {
    return std::make_shared<const PixelCovariance>(invert_pixels(table, samples_, options.max_condition));
  };
  table_ = tabulate(samples_.grid, std::move(samples_.pixel), inverse_variances(samples_));
  covariance_ = invert(*table_);
  binners_.emplace_back(*table_, samples_);

  std::vector<Crossings> terms;
  if (shares_table) {
    terms.emplace_back(table_, covariance_, samples_, options.weights, options.mask);
  } else {
    for (SampleWeights& weights : term_weights) {
      const auto table = tabulate(samples_.crossing_grid, samples_.crossing_pixel, std::move(weights));
      terms.emplace_back(table, pairs ? nullptr : invert(*table), samples_, options.weights, options.mask);
      binners_.emplace_back(*table, samples_);
    }
    release(samples_.crossing_pixel);
  }

  const StageTimer matrix_timer("matrix");
  const bool optimal = options.method == DestripeMethod::optimal;
  system_.emplace(comm, samples_, std::move(terms), optimal);
  if (optimal) harmonics_.emplace(samples_, *system_, binners_.back());
  if (solver_options_.method == SolverMethod::direct) {
    solver_ = make_direct_solver(*system_, solver_options_);
  } else if (solver_options_.method == SolverMethod::assembled) {
    solver_ = make_assembled_solver(*system_, solver_options_);
  } else {
    solver_ = make_matrix_free_solver(solved_system(), solver_options_);
  }
}

const LinearSystem& MapMaker::solved_system() const {
  if (harmonics_) return *harmonics_;
  return *system_;
}

std::span<const double> MapMaker::row_sizes() const {
  return harmonics_ ? harmonics_->diagonal() : system_->own_weights();
}

SolutionCheck MapMaker::solution_check() const {
  return {solved_system(), row_sizes(), solver_options_.tolerance};
}

MapMaker::~MapMaker() = default;

void MapMaker::normalise(SkyMap& sums) const {
  with_cells(*table_, [&, matrices = covariance_->matrices.data()](auto view) {
    for (int64_t p = 0; p < sums.pixels.size(); ++p) {
      const auto value = view.times(matrices, p, view.load(sums.values.data(), p));
      const bool solved = matrices[p * view.kMatrixSize] > 0;
      for (int k = 0; k < view.kStokes; ++k)
        sums.values[p * view.kStokes + k] = solved ? value[k] : std::nan("");
    }
  });
}

template <class T>
SkyMap MapMaker::average(const StreamSource<T>& source) {
  const StageTimer timer("binning");
  Binner& binner = binners_.front();
  binner.start(1);
  for (std::size_t k = 0; k < samples_.segments.size(); ++k) binner.add(k, source(k));
  SkyMap map = empty_map();
  binner.deliver(map.values);
  normalise(map);
  return map;
}

template <class T>
void MapMaker::bin(const StreamSource<T>& source, int streams, Destriping& work) {
  const StageTimer timer("binning");
  work.baseline_sums.assign(samples_.baseline_count(), 0);
  for (Binner& binner : binners_) binner.start(&binner == &binners_.front() ? streams : 1);
  Progress progress("streaming the samples", std::ssize(samples_.segments));
  comm_.together([&] {
    for (std::size_t k = 0; k < samples_.segments.size(); ++k) {
      const SegmentValues<T> values = source(k);
      for (Binner& binner : binners_) binner.add(k, values);
      for (const Crossings& term : system_->terms())
        term.add_baseline_sums(k, values.first, work.baseline_sums.data());
      if (harmonics_)
        std::ranges::copy(values.first,
                          &harmonics_->stream()[samples_.samples_of(samples_.segments[k]).begin]);
      progress.advance();
    }
  });

  for (SkyMap* map : {&work.total, &work.white, &work.destriped}) {
    *map = {table_->grid, table_->pixels, table_->stokes, std::move(map->values)};
  }
  if (streams == 1) work.white.values.clear();
  binners_.front().deliver(work.total.values, &work.white.values);
  start_rhs(work);
}

// The part that needs what the next stream will overwrite.
void MapMaker::start_rhs(Destriping& work) {
  const auto pixel_sums = [&](std::size_t term) -> const Array<double>& {
    if (crossings_share_table()) return work.total.values;
    binners_[term + 1].deliver(crossing_sums_);
    return crossing_sums_;
  };
  Array<double>& rhs = work.equations.rhs;
  if (harmonics_) {
    rhs.resize(harmonics_->diagonal().size());
    harmonics_->project(pixel_sums(0), rhs);
    return;
  }
  rhs = work.baseline_sums;
  for (std::size_t t = 0; t + 1 < binners_.size(); ++t)
    subtract_scanned_sums(*system_, system_->terms()[t], std::array{SumsAndRhs{pixel_sums(t), rhs}});
}

void MapMaker::finish_rhs(std::span<Destriping> batch) const {
  if (crossings_share_table() && !harmonics_) {
    std::vector<SumsAndRhs> sums;
    for (Destriping& work : batch) sums.push_back({work.total.values, work.equations.rhs});
    subtract_scanned_sums(*system_, system_->terms().front(), sums);
  }
  for (Destriping& work : batch) {
    solved_system().remove_null_space(work.equations.rhs);
    solution_check().set_scale(work.equations, work.baseline_sums, samples_.polarised);
  }
}

template SkyMap MapMaker::average(const StreamSource<float>&);
template SkyMap MapMaker::average(const StreamSource<double>&);
template void MapMaker::bin(const StreamSource<float>&, int, Destriping&);
template void MapMaker::bin(const StreamSource<double>&, int, Destriping&);

void MapMaker::destripe(std::span<Destriping> batch) {
  const StageTimer timer("binning");
  finish_rhs(batch);
  for (Destriping& work : batch) {
    normalise(work.total);
    if (!work.white.values.empty()) normalise(work.white);
  }
  solve(batch);

  const StageTimer maps_timer("maps");
  if (harmonics_) {
    for (Destriping& work : batch) subtract_noise(work);
    return;
  }
  for (Destriping& work : batch) work.destriped.values.resize(work.total.values.size());
  subtract_baselines(*system_, *table_, *covariance_, batch);
}

void MapMaker::solve(std::span<Destriping> batch) {
  const StageTimer timer("solve");
  std::vector<Equations*> equations;
  for (Destriping& work : batch) equations.push_back(&work.equations);
  try {
    solver_->solve(equations);
    if (solver_options_.method == SolverMethod::direct) {
      solution_check().check_sum(equations);
    } else {
      for (Equations* each : equations) solution_check().check(*each);
    }
  } catch (const IllPosed& error) {
    throw CollectiveError(Failure("{}. {}", error.what(), ill_posed_advice(*system_)));
  }
}

// The optimal method's maps, and the means of its noise in place of its solution.
void MapMaker::subtract_noise(Destriping& work) {
  Array<double> means(samples_.baseline_count());
  work.destriped = average<double>([&](std::size_t segment) {
    const std::span<const double> noise = harmonics_->noise(segment, work.equations.solution);
    const Slab baselines = samples_.segments[segment].baselines;
    auto next = noise.begin();
    for (int64_t b = baselines.begin; b < baselines.end; ++b) {
      const int64_t length = samples_.baseline_start[b + 1] - samples_.baseline_start[b];
      means[b] = std::accumulate(next, next + length, 0.0) / static_cast<double>(length);
      next += length;
    }
    return SegmentValues<double>{noise};
  });
  Array<double>& map = work.destriped.values;
  std::ranges::transform(work.total.values, map, map.begin(), std::minus());
  work.harmonics = std::exchange(work.equations.solution, std::move(means));
}

SkyMap MapMaker::map_of(std::span<const double> solution) const {
  SkyMap map = empty_map();
  if (harmonics_) {
    Binner binner(*table_, samples_);
    binner.start(1);
    for (std::size_t k = 0; k < samples_.segments.size(); ++k)
      binner.add<double>(k, {harmonics_->noise(k, solution)});
    binner.deliver(map.values);
  } else {
    map.values.resize(map.pixels.size() * map.components);
    with_cells(*table_, [&, amplitudes = system_->gather(solution).data()](auto view) {
      for (int64_t p = 0; p < map.pixels.size(); ++p)
        std::ranges::copy(view.project(p, amplitudes), &map.values[p * view.kStokes]);
    });
  }
  normalise(map);
  return map;
}

OffsetNoise MapMaker::offset_noise(const Destriping& work) const {
  const StageTimer timer("solve");
  return weigh_offsets({solved_system(), row_sizes(), harmonics_ ? work.harmonics : work.equations.solution,
                        work, *covariance_, [this](auto solution) { return map_of(solution); }});
}

SkyMap MapMaker::sensitivity() const {
  constexpr std::array<int, 3> kDiagonal{0, 3, 5};
  SkyMap map = empty_map();
  map.values.resize(map.pixels.size() * map.components);
  const int width = map.components == 1 ? 1 : 6;
  for (int64_t p = 0; p < map.pixels.size(); ++p) {
    for (int k = 0; k < map.components; ++k) {
      const double variance = covariance_->matrices[p * width + kDiagonal[k]];
      map.at(p, k) = variance > 0 ? std::sqrt(variance) : std::nan("");
    }
  }
  return map;
}

}  // namespace ringscan
