#include "ringscan/mapper.hpp"

#include "front/library/checked_samples.hpp"
#include "front/library/gatherer.hpp"
#include "front/library/host.hpp"
#include "front/library/stretch_source.hpp"
#include "io/output/descriptions.hpp"

namespace ringscan {

struct Mapper::State {
  explicit State(MPI_Comm comm) : host(comm) {}

  Host host;
  std::optional<StretchSource> source;
  std::optional<MappedScan> scan;
  std::optional<Gatherer> gatherer;
  Datasets of_scan;
  Summary summary;
  Destriping work;  // Kept from one stream to the next, to save its allocations.
};

Mapper::Mapper(MPI_Comm comm, const MapGrid& grid, std::vector<SampleArrays> stretches,
               const MapperOptions& options)
    : state_(std::make_unique<State>(comm)) {
  State& state = *state_;
  state.host.call([&] {
    const Comm ours = state.host.comm();
    MapMakerOptions checked = checked_options(ours, grid, options);
    checked.keeps_weights = true;
    StretchSource& source = state.source.emplace(ours, grid, std::move(stretches), options);
    checked.prior = source.has_prior();
    MappedScan& scan = state.scan.emplace(ours, source, checked);
    scan.white_level = source.has_sigmas() ? 1 : NAN;
    CalibrationOptions templates{.harmonics = options.harmonics};
    if (options.spin_templates) templates.rotors.push_back(Rotor::spin);
    if (options.plate_templates) templates.rotors.push_back(Rotor::plate);
    scan.calibrate_with(checked, templates, source);
    ours.together([&] {
      state.gatherer.emplace(ours, options.ring_ordering ? ring_order(grid.level) : Array<int32_t>());
    });
    state.of_scan = state.gatherer->of_scan(scan);
    describe(scan, state.summary);
    state.summary.set("prior", checked.prior ? "true" : "false");
    state.summary.set("frame", "the caller's");
  });
}

Mapper::Mapper(Mapper&& other) noexcept = default;

Mapper& Mapper::operator=(Mapper&& other) noexcept {
  std::swap(state_, other.state_);
  return *this;
}

Mapper::~Mapper() {
  if (Host::is_gone()) std::ignore = state_.release();
}

Results Mapper::destripe(std::span<const Reals> values) {
  State& state = *state_;
  Results results{state.of_scan, ""};
  state.host.call([&] {
    MappedScan& scan = *state.scan;
    Destriping& work = state.work;
    state.source->show(values);
    scan.map_maker.bin(*state.source, 1, work);
    const Calibration fitted = scan.destripe(work, [&]() -> SampleSource& { return *state.source; });
    Findings findings;
    scan.note(fitted, findings);
    Summary summary = state.summary;
    describe(fitted, summary);
    describe(work.equations, scan.judge(work, "the map"), summary);
    results.summary = summary.json();
    state.gatherer->add_maps({scan, work, {}, findings}, results.datasets);
    results.datasets["baselines"] =
        dataset_of({std::ssize(work.baselines)}, state.source->in_given_order(work.baselines));
  });
  return results;
}

}  // namespace ringscan
