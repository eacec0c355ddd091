#include "solve/map_maker.hpp"

#include "base/log.hpp"
#include "base/timer.hpp"
#include "solve/offsets/crossing_lanes.hpp"
#include "solve/offsets/distributed_offsets.hpp"
#include "solve/offsets/offset_fit.hpp"
#include "solve/reweighed_source.hpp"
#include "solve/solvers/petsc_session.hpp"
#include "solve/solvers/solution_check.hpp"
#include "solve/templates/baseline_prior.hpp"
#include "solve/templates/harmonic_lanes.hpp"
#include "solve/templates/template_fit.hpp"
#include "solve/tied_groups.hpp"

namespace ringscan {
namespace {

SolverOptions checked_solver(const Comm& comm, const Timeline& samples, const MapMakerOptions& options) {
  const int64_t baselines = comm.sum(samples.baseline_count());
  const bool formed =
      options.solver.method == SolverMethod::assembled || options.solver.method == SolverMethod::direct;
  comm.together([&] {
    if (baselines == 0) throw InputError("there are no samples");
    const bool distributed = stays_with_samples(options.solver.layout);
    if (baselines > (distributed ? most_unknowns() : INT32_MAX) || samples.baseline_count() > INT32_MAX) {
      throw InputError("{} baselines are too many; the limit is 2^31 - 1{}", baselines,
                       distributed ? " on a rank, and in all unless PETSc has 64-bit indices" : "");
    }
    if (distributed && (formed || options.weights == CrossingWeights::pairs)) {
      throw InputError("solver.layout = {} serves only matrix-free solvers with ml weights",
                       name_of(options.solver.layout));
    }
    if (options.solver.layout == CrossingLayout::streamed && options.method == DestripeMethod::optimal)
      throw InputError("destripe.method = optimal works on the samples, so it cannot stream them");
    if (formed && baselines > kMaxFormedBaselines) {
      throw InputError("the matrix of {} baselines could pass 2^31 entries; use solver.method = matrix-free",
                       baselines);
    }
    if (formed && options.method == DestripeMethod::optimal) {
      throw InputError("destripe.method = optimal needs solver.method = matrix-free");
    }
    if (options.prior && (formed || options.weights == CrossingWeights::pairs))
      throw InputError("destripe.prior needs solver.method = matrix-free and destripe.weights = ml");
    if (options.weights == CrossingWeights::pairs &&
        (samples.polarised || options.method == DestripeMethod::optimal)) {
      throw InputError("destripe.weights = pairs serves only temperature maps by the baselines method");
    }
  });
  SolverOptions solver = options.solver;
  if (!formed) solver.method = SolverMethod::matrix_free;
  if (!stays_with_samples(solver.layout)) solver.layout = CrossingLayout::pixels;
  return solver;
}

// Gives `owner` a new object, and returns that as its own type.
template <class Made, class Base, class... Arguments>
Made& make(std::unique_ptr<Base>& owner, Arguments&&... arguments) {
  owner = std::make_unique<Made>(std::forward<Arguments>(arguments)...);
  return static_cast<Made&>(*owner);
}

}  // namespace

MapMaker::MapMaker(const Comm& comm, SampleSource& stated, const MapMakerOptions& options)
    : options_(checked_solver(comm, stated.timeline(), options)),
      has_prior_(options.prior),
      has_mask_(options.mask.has_value()),
      weights_(options.weights) {
  const StageTimer timer("matrix");
  ReweighedSource source(stated, options.noise);
  const bool tied = options.method == DestripeMethod::optimal;
  if (stays_with_samples(options_.layout)) {
    auto& tables = make<TimeTables>(tables_, comm, source, options);
    fit_ = std::make_unique<DistributedOffsets>(
        tables,
        make<DistributedSystem>(offsets_, tables, tied, !tied && !options.prior && options_.blas_fits));
  } else {
    auto& tables = make<PixelTables>(tables_, comm, source, options);
    const auto& system = make<NormalSystem>(offsets_, tables, tied);
    fit_ = std::make_unique<OffsetFit>(tables, system);
    if (options_.method == SolverMethod::direct) solver_ = make_direct_solver(system, options_);
    if (options_.method == SolverMethod::assembled) solver_ = make_assembled_solver(system, options_);
  }
  if (options.method == DestripeMethod::optimal) {
    std::vector<std::unique_ptr<Template>> templates(1);
    make<NoiseHarmonics>(templates.front(), *tables_, *offsets_, options.prior);
    replaced_offsets_ = std::move(fit_);
    fit_ = std::make_unique<TemplateFit>(*tables_, std::move(templates), options_.tolerance);
  } else if (options.prior) {
    fit_ = std::make_unique<BaselinePrior>(std::move(fit_), tables_->timeline(), tables_->segment_sigmas());
  }
  if (fit_->system().size() > most_unknowns()) {
    throw CollectiveError(InputError("the fit would have {} unknowns, and this PETSc can count only 2^31 - 1",
                                     fit_->system().size()));
  }
  if (!solver_) {
    options_.method = SolverMethod::matrix_free;
    solver_ = make_matrix_free_solver(fit_->system(), options_);
  }
  counts_ = tables_->counts();
  large_levels_.emplace(comm, tables_->timeline(), offsets_->row_sizes());
}

SkyMap MapMaker::average(SampleSource& source) {
  Destriping work;
  bin(std::array{Feed{source, 1, work, true}});
  return std::move(work.total);
}

void MapMaker::bin(SampleSource& source, int streams, Destriping& work) {
  bin(std::array{Feed{source, streams, work}});
}

std::size_t MapMaker::bin(std::span<const Feed> feeds, const std::function<bool()>& hurried) {
  const StageTimer timer("binning");
  const std::span<Binner> binners = tables_->binners();
  const Timeline& timeline = tables_->timeline();
  std::vector<std::vector<Binner>> further(feeds.size() - 1);
  for (std::vector<Binner>& own : further) {
    for (const Binner& binner : binners) own.emplace_back(binner.table());
  }
  // Calls `work` while the tables' binners are those of one feed.
  const auto for_feed = [&](std::size_t feed, auto work) {
    if (feed == 0) return work();
    std::ranges::swap_ranges(binners, further[feed - 1]);
    work();
    std::ranges::swap_ranges(binners, further[feed - 1]);
  };

  std::size_t count = feeds.size();
  for (std::size_t f = 0; f < count; ++f) {
    for_feed(f, [&, &feed = feeds[f]] {
      binners.front().start(feed.streams);
      if (feed.averaged) return;
      feed.work.baseline_sums.assign(timeline.baseline_count(), 0);
      for (Binner& binner : binners.subspan(1)) binner.start(1);
    });
  }
  Progress progress("streaming the samples", std::ssize(timeline.segments));
  comm().together([&] {
    for (std::size_t k = 0; k < timeline.segments.size(); ++k, progress.advance()) {
      const ScanTables::Look look = [&](const Values& values) { fit_->add(k, values); };
      if (hurried && hurried()) count = 1;
      for (std::size_t f = 0; f < count; ++f) {
        for_feed(f, [&, &feed = feeds[f]] {
          if (feed.averaged) return tables_->add(feed.source, k, {}, nullptr);
          tables_->add(feed.source, k, look, feed.work.baseline_sums.data());
        });
      }
    }
  });
  if (hurried && comm().any(count == 1)) count = 1;

  const PixelRoutes& table = tables_->routes();
  for (std::size_t f = 0; f < count; ++f) {
    Destriping& work = feeds[f].work;
    for (SkyMap* map : {&work.total, &work.white, &work.destriped})
      *map = {table.grid, table.pixels, table.stokes, std::move(map->values)};
    if (feeds[f].streams == 1) work.white.values.clear();
    for_feed(f, [&] {
      binners.front().deliver(work.total.values, &work.white.values);
      if (feeds[f].averaged) return tables_->normalise(work.total);
      large_levels_->find(work);
      fit_->start_rhs(work);
    });
  }
  return count;
}

void MapMaker::destripe(std::span<Destriping> batch) {
  const StageTimer timer("binning");
  fit_->finish_rhs(batch);
  for (Destriping& work : batch) {
    tables_->normalise(work.total);
    if (!work.white.values.empty()) tables_->normalise(work.white);
    if (work.has_levels) set_levels_aside(work);
  }
  solve(batch);
  const StageTimer maps_timer("maps");
  if (!lane_solver_ || !lane_solver_->subtract(batch)) fit_->subtract(batch);
  for (Destriping& work : batch) subtract_levels(work);
}

void MapMaker::set_levels_aside(Destriping& work) {
  if (!has_prior_) offsets_->remove_null_space(work.levels);
  Array<double>& rhs = work.equations.rhs;
  Array<double> rest(rhs.size());
  fit_->rhs_of_levels(work.levels, rest);
  std::ranges::transform(rhs, rest, rest.begin(), std::minus());
  // The means differ by the sky, too, which the right-hand side never held.
  work.has_levels = norm_over_ranks(comm(), rest) < norm_over_ranks(comm(), rhs) / 2;
  work.has_levels ? rhs.swap(rest) : work.levels.clear();
}

void MapMaker::subtract_levels(Destriping& work) {
  if (has_mask_ && (has_prior_ || work.has_levels)) large_levels_->extend_to_unfitted(work);
  if (!work.has_levels) return;
  const SkyMap map = (replaced_offsets_ ? replaced_offsets_ : fit_)->map_of(work.levels);
  std::ranges::transform(work.destriped.values, map.values, work.destriped.values.begin(), std::minus());
  std::ranges::transform(work.baselines, work.levels, work.baselines.begin(), std::plus());
}

void MapMaker::solve(std::span<Destriping> batch) {
  const StageTimer timer("solve");
  const SolutionCheck check(fit_->system(), options_.tolerance);
  const bool polarised = tables_->timeline().polarised;
  std::vector<Equations*> equations;
  for (Destriping& work : batch) {
    fit_->system().remove_null_space(work.equations.rhs);
    const double earlier_scale = work.equations.scale;
    check.set_scale(work.equations, work.baseline_sums, polarised);
    // The solution for a far larger right-hand side is a worse start than zero.
    if (work.equations.scale < earlier_scale / 2) work.equations.warm = false;
    equations.push_back(&work.equations);
  }
  solve_in_lanes(equations);
  try {
    solver_->solve(equations);
    if (options_.method == SolverMethod::direct) return check.check_sum(equations);
    for (Equations* each : equations) {
      if (options_.must_converge || each->iterations < options_.max_iterations) {
        check.check(*each);
      } else {
        each->residual = each->history.back();
        each->misfit = NAN;
      }
    }
  } catch (const IllPosed& error) {
    throw CollectiveError(Failure("{}. {}", error.what(), ill_posed_advice(polarised)));
  }
}

void MapMaker::solve_in_lanes(std::vector<Equations*>& batch) {
  if (options_.method != SolverMethod::matrix_free || !tries_lanes_ || batch.size() < LaneSolver::kLeastBatch)
    return;
  const LinearSystem& system = fit_->system();
  // The ranks of a mixed cluster may have vectors of different widths.
  const int widest = comm().max(lane_count());
  if (comm().any(widest < LaneSolver::kLeastBatch || has_solver_options() || lane_count() != widest)) return;
  if (!lane_solver_) {
    std::unique_ptr<LaneSystem> lanes = fit_->make_lanes();
    if (!lanes) return;
    lane_solver_.emplace(system, std::move(lanes), options_);
  }
  while (batch.size() >= LaneSolver::kLeastBatch) {
    const std::span group = std::span(batch).last(std::min<std::size_t>(batch.size(), lane_count()));
    if (!lane_solver_->solve(group)) {
      // Later batches would fare no better.
      tries_lanes_ = false;
      return lane_solver_.reset();
    }
    batch.resize(batch.size() - group.size());
  }
}

void MapMaker::subtract_fitted(std::size_t segment, const Destriping& work, std::span<double> values) {
  const std::span series = fit_->fitted(segment, work);
  if (!series.empty()) std::ranges::transform(values, series, values.begin(), std::minus());
  const Array<double>& offsets = series.empty() ? work.baselines : work.levels;
  if (offsets.empty()) return;
  tables_->timeline().for_each_baseline(segment, [&](int64_t baseline, Slab samples) {
    for (int64_t i = samples.begin; i < samples.end; ++i) values[i] -= offsets[baseline];
  });
}

int64_t MapMaker::unconnected_groups() const {
  return has_prior_ ? count_groups_under_prior(*offsets_, tables_->timeline().segments)
                    : offsets_->null_space().group_count();
}

OffsetNoise MapMaker::offset_noise(const Destriping& work) const {
  const StageTimer timer("solve");
  // A prior already damps what the crossings barely constrain.
  if (has_prior_) return {};
  return weigh_offsets(*fit_, tables_->covariance(), work,
                       !replaced_offsets_ && weights_ == CrossingWeights::ml);
}

MappingBytes MapMaker::bytes(const MappingLoad& load) {
  const double own = load.baselines / load.map.ranks;
  double fitting = load.amplitudes > 0 ? TemplateFit::bytes(load.crossings, load.amplitudes) : 0;
  if (load.amplitudes > 0 && load.batch > 1)
    fitting += 2 * sizeof(double) * (load.batch - 1) * load.amplitudes;
  if (load.amplitudes > 0 && load.batch >= LaneSolver::kLeastBatch)
    fitting += LaneSolver::bytes(load.amplitudes) +
               HarmonicLanes::bytes(load.crossings, load.amplitudes, load.segments);
  if (load.amplitudes == 0 && load.batch >= LaneSolver::kLeastBatch && !load.prior &&
      !stays_with_samples(load.layout))
    fitting += LaneSolver::bytes(own) + CrossingLanes::bytes(load.baselines);
  if (load.prior && load.amplitudes > 0) {
    fitting += SeriesPrior::bytes(load.segments, load.segments) + sizeof(double) * load.amplitudes;
  } else if (load.prior) {
    fitting += BaselinePrior::bytes(load.segments, own, load.averaged);
  }
  if (stays_with_samples(load.layout)) {
    const auto table = [&](const TableLoad& each) {
      return PassageTable::bytes(each, own, load.layout == CrossingLayout::samples) +
             PixelCovariance::bytes(each);
    };
    return {.kept = table(load.map) + load.own_tables * table(load.crossings) +
                    Crossings::bytes(load.crossings, false, load.masked) + 2 * sizeof(int64_t) * own,
            .building = 0,
            .binning = Binner::bytes(load.map, 2) + load.own_tables * Binner::bytes(load.crossings, 1),
            .solving = DistributedSystem::bytes(load.crossings, own, fitting == 0) + fitting};
  }
  const auto table = [&](const TableLoad& each) {
    return HitTable::bytes(each) + PixelCovariance::bytes(each) +
           Crossings::bytes(each, load.pairs, load.masked);
  };
  const double samples = load.map.samples;
  const double weights =
      ((load.map.stokes > 1 ? 2 * sizeof(float) : 0) + (load.map.sample_weights ? sizeof(double) : 0)) *
      samples;
  return {
      .kept = weights + table(load.map) + load.own_tables * table(load.crossings),
      .building = load.own_tables > 0 ? HitTable::building_bytes(load.crossings) + sizeof(int32_t) * samples
                                      : HitTable::building_bytes(load.map),
      .binning = Binner::bytes(load.map, 2) + load.own_tables * (Binner::bytes(load.crossings, 1) +
                                                                 sizeof(double) * load.crossings.pixels),
      .solving = NormalSystem::bytes(load.baselines, load.map.ranks) + fitting,
  };
}

}  // namespace ringscan
