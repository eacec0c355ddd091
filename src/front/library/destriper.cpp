#include "ringscan/destriper.hpp"

#include "front/library/array_pipeline.hpp"

namespace ringscan {

struct Destriper::State {
  explicit State(MPI_Comm comm) : ranks(comm) {}

  CallerRanks ranks;
  std::optional<ArrayPipeline> arrays;
  int64_t first_pixel = 0;
  std::vector<int64_t> hits;
};

Destriper::Destriper(MPI_Comm comm, const MapGrid& grid, const Scan& scan, const DestriperOptions& options)
    : state_(std::make_unique<State>(comm)) {
  State& state = *state_;
  state.ranks.call([&] {
    const Comm ours = state.ranks.comm();
    const MapperOptions mapper_options{.solver = options};
    PipelineOptions checked = checked_options(ours, grid, mapper_options);
    checked.checks_offsets = false;  // A Destriper's results have no place for the verdict.
    // This layout keeps all that it needs of the pointing, so the caller may free the arrays of `scan`.
    checked.mapping.solver.layout = CrossingLayout::pixels;
    const SampleArrays samples{.pixels = scan.pixels,
                               .q = scan.q,
                               .u = scan.u,
                               .sigmas = scan.sigmas,
                               .baseline_lengths = scan.baseline_lengths};
    state.arrays.emplace(ours, grid, std::vector{samples}, mapper_options, std::move(checked));
    const SkyMap hits = state.arrays->pipeline.scan().map_maker.tables().hits();
    state.first_pixel = hits.pixels.begin;
    state.hits.assign(hits.values.begin(), hits.values.end());
  });
}

Destriper::Destriper(Destriper&& other) noexcept = default;

Destriper& Destriper::operator=(Destriper&& other) noexcept {
  std::swap(state_, other.state_);
  return *this;
}

Destriper::~Destriper() {
  leak_if_mpi_has_ended(state_);
}

DestripedMaps Destriper::destripe(std::span<const double> values) {
  DestripedMaps maps;
  state_->ranks.call([&] {
    // One stretch keeps the order of its baselines.
    const Destriping& work = state_->arrays->destripe(std::array{Reals(values)}).work;
    const auto copy = [](const Array<double>& array) {
      return std::vector<double>(array.begin(), array.end());
    };
    state_->ranks.comm().together([&] {
      maps = {copy(work.baselines), copy(work.total.values), copy(work.destriped.values),
              work.equations.iterations, work.equations.residual};
    });
  });
  return maps;
}

int64_t Destriper::first_pixel() const {
  return state_->first_pixel;
}

std::span<const int64_t> Destriper::hits() const {
  return state_->hits;
}

}  // namespace ringscan
