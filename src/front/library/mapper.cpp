#include "ringscan/mapper.hpp"

#include "front/library/array_pipeline.hpp"
#include "front/library/dataset_gatherer.hpp"

namespace ringscan {

struct Mapper::State {
  explicit State(MPI_Comm comm) : ranks(comm) {}

  CallerRanks ranks;
  std::optional<ArrayPipeline> arrays;
  std::optional<DatasetGatherer> gatherer;
  Datasets of_scan;
};

Mapper::Mapper(MPI_Comm comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
               const MapperOptions& options)
    : state_(std::make_unique<State>(comm)) {
  State& state = *state_;
  state.ranks.call([&] {
    const Comm ours = state.ranks.comm();
    PipelineOptions checked = checked_options(ours, grid, options);
    checked.mapping.keeps_weights = true;
    state.arrays.emplace(ours, grid, std::move(stretches), options, std::move(checked));
    ours.together([&] {
      state.gatherer.emplace(ours, options.ring_ordering ? ring_order(grid.level) : Array<int32_t>());
    });
    state.of_scan = state.gatherer->of_scan(state.arrays->pipeline.scan(), nullptr);
  });
}

Mapper::Mapper(Mapper&& other) noexcept = default;

Mapper& Mapper::operator=(Mapper&& other) noexcept {
  std::swap(state_, other.state_);
  return *this;
}

Mapper::~Mapper() {
  leak_if_mpi_has_ended(state_);
}

Results Mapper::destripe(std::span<const Reals> values) {
  State& state = *state_;
  Results results{state.of_scan, ""};
  state.ranks.call([&] {
    ArrayPipeline& arrays = *state.arrays;
    const PipelineResult& result = arrays.destripe(values);
    Summary summary = arrays.pipeline.description(result);
    summary.set("prior", arrays.source.has_prior() ? "true" : "false");
    summary.set("frame", "the caller's");
    results.summary = summary.json();
    state.gatherer->add_maps(arrays.pipeline.maps_of(result), results.datasets);
    results.datasets["baselines"] =
        dataset_of({std::ssize(result.work.baselines)}, arrays.source.in_given_order(result.work.baselines));
  });
  return results;
}

}  // namespace ringscan
