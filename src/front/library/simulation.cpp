#include "ringscan/simulation.hpp"

#include "base/log.hpp"
#include "front/library/block_maker.hpp"
#include "front/library/checked_input.hpp"
#include "front/library/gatherer.hpp"
#include "front/library/host.hpp"
#include "io/output/descriptions.hpp"
#include "run/campaign/job.hpp"
#include "run/campaign/realisation_worker.hpp"
#include "run/planning/budget.hpp"
#include "run/settings/options.hpp"
#include "run/settings/reader.hpp"

namespace ringscan {
namespace {

using Overrides = std::map<std::string, std::string>;

Settings settings_from(const Comm& comm, const std::string& file, const Overrides& overrides) {
  Settings settings;
  comm.together([&] {
    std::vector<Assignment> assignments = file.empty() ? std::vector<Assignment>() : read_settings_file(file);
    for (const auto& [key, value] : overrides) assignments.push_back({key, value, "settings", {}});
    settings = resolve_settings(Command::mc, assignments);
  });
  const std::string text = settings_text(settings);
  require_same(comm, hash_of(std::as_bytes(std::span(text))), "settings");
  for (const std::string& warning : unused_key_warnings(Command::mc, settings)) log_warning(warning);
  for (const char* key : {"output.dir", "output.overwrite", "mc.groups", "mc.maps", "mc.checkpoint_s"}) {
    if (overrides.contains(key) && settings.changed_keys.contains(key))
      log_warning(
          fmt::format("{} is not used: a Simulation writes nothing, and its ranks are one group", key));
  }
  return settings;
}

void check_effect_name(const std::string& name, const std::vector<AddedEffect>& added) {
  const auto is_plain = [](char letter) {
    return (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') ||
           (letter >= '0' && letter <= '9') || letter == '_';
  };
  if (name.empty() || !std::ranges::all_of(name, is_plain))
    throw InputError("the effect's name is '{}', and must be of letters, digits and underscores", name);
  constexpr std::array kOtherLines{"map_making", "rest", "total", "sky"};
  if (std::ranges::count(kCauseNames, name) + std::ranges::count(kOtherLines, name) +
          std::ranges::count(added, name, &AddedEffect::name) >
      0)
    throw InputError("the budget already has a line '{}'; give the effect another name", name);
  if (kCauseNames.size() + added.size() == Causes::kMost)
    throw InputError("at most {} effects can be added", added.size());
}

void check_realisation(const Comm& comm, int64_t number) {
  require_same(comm, number, "realisation");
  if (number < 0 || number >= INT32_MAX)
    throw CollectiveError(
        InputError("the realisation is {}, and must be from 0 to {}", number, INT32_MAX - 1));
}

}  // namespace

struct Simulation::State {
  /// A realisation whose maps still lie with the worker, until its next batch.
  struct Finished {
    const MappedScan& scan;
    const Destriping& work;
    Findings findings;
    Verdict verdict;
  };

  explicit State(MPI_Comm comm) : host(comm), gatherer(host.comm()) {}

  /// A call that fails may leave the worker half way, so the next one starts another.
  void call(const std::function<void()>& work) {
    host.call([&] {
      recorder.reset();
      try {
        work();
      } catch (const CollectiveError&) {
        recorder.reset();
        end_worker();
        // It may have failed while the gains were changing its weights.
        if (settings.calibration_days > 0) scan.reset();
        throw;
      }
    });
  }

  void end_worker() {
    ready.clear();
    worker.reset();
  }

  void build_scan() {
    const Comm comm = host.comm();
    options = map_maker_options(comm, settings, budget.solver);
    auto built = std::make_unique<MappedScan>(comm, *observation, options);
    show_fixed_sky(*built, *observation, settings.destripe.subtract);
    built->calibrate_with(options, calibration_options(settings), *observation);
    scan = std::move(built);
  }

  // The batch grows with a run of rising numbers, so that little is made in vain, unless mc.count foretells
  // it.
  std::vector<int64_t> batch_from(int64_t number) const {
    const Slab foretold{settings.mc.first, int64_t{settings.mc.first} + settings.mc.count};
    const bool is_foretold = settings.is_given("mc.count") && foretold.contains(number) &&
                             (in_a_row > 0 || number == foretold.begin);
    int64_t size = is_foretold ? foretold.end - number : in_a_row / 2;
    size = std::min({size, int64_t{budget.batch}, INT32_MAX - number});
    // An effect may read variables that its caller changes between calls.
    if (!settings.systematics.added.empty()) size = 1;
    std::vector<int64_t> numbers{number};
    while (std::ssize(numbers) < size) numbers.push_back(numbers.back() + 1);
    return numbers;
  }

  void keep(int64_t number, const Realisation& given, const Verdict& verdict) {
    ready.emplace(number, Finished{given.scan, given.work, given.findings, verdict});
  }

  Results gather(int64_t number, Finished given) {
    if (of_scan.empty() || settings.mc.skies || settings.destripe.estimates_noise ||
        settings.calibration_days > 0) {
      Summary summary;
      describe(observation->mission(), summary);
      describe(given.scan, summary);
      of_scan = gatherer.of_scan(given.scan);
      scan_summary = summary;
    }
    Findings& findings = given.findings;
    Realisation maps{given.scan, given.work, observation->layout(), findings};
    if (settings.mc.spectra) maps.spectra = map_spectra(host.comm(), given.scan.maps(given.work), findings);
    Summary summary = scan_summary;
    summary.set_count("realisation", number);
    describe_drawn_errors(observation->mission(), number, summary);
    worker->describe_latest(summary);
    describe(given.work.equations, given.verdict, summary);
    for (const Estimate& estimate : findings.estimates) summary.set(estimate.name, estimate.value);
    Results results{of_scan, summary.json()};
    gatherer.add_maps(maps, results.datasets);
    gatherer.add_baselines(maps, results.datasets);
    return results;
  }

  Host host;
  Settings settings;
  Budget budget;
  std::optional<Observation> observation;
  std::optional<BlockMaker> blocks;
  MapMakerOptions options;
  std::unique_ptr<MappedScan> scan;  ///< Built for the first map.
  std::optional<RealisationWorker> worker;

  Gatherer gatherer;
  Datasets of_scan;
  Summary scan_summary;
  std::map<int64_t, Finished> ready;
  int64_t latest = -2, in_a_row = 0;

  /// The streams that `next_block` yields.
  struct Recorder {
    Mission mission;
    std::optional<Simulator> simulator{};
    int64_t realisation = 0;
    std::size_t next = 0;
  };
  std::unique_ptr<Recorder> recorder;
};

Simulation::Simulation(MPI_Comm comm, const std::string& file, const Overrides& settings)
    : state_(std::make_unique<State>(comm)) {
  State& state = *state_;
  state.call([&] {
    const Comm ours = state.host.comm();
    state.settings = settings_from(ours, file, settings);
    if (state.settings.solver.scratch_dir.empty())
      ours.together([&] { state.settings.solver.scratch_dir = std::filesystem::temp_directory_path(); });
    state.budget = settle_budget(ours, state.settings, Command::mc, ours.size());
    state.blocks.emplace(state.observation.emplace(ours, mission_of(state.settings),
                                                   load_sky(ours, state.settings),
                                                   state.budget.solver.layout == CrossingLayout::streamed));
  });
}

Simulation::Simulation(Simulation&& other) noexcept = default;

Simulation& Simulation::operator=(Simulation&& other) noexcept {
  std::swap(state_, other.state_);
  return *this;
}

Simulation::~Simulation() {
  if (Host::is_gone()) std::ignore = state_.release();
}

void Simulation::add_effect(const std::string& name, EffectFunction effect) {
  State& state = *state_;
  state.call([&] {
    std::vector<AddedEffect>& added = state.settings.systematics.added;
    require_same(state.host.comm(), hash_of(std::as_bytes(std::span(name))), "effect's name");
    state.host.comm().together([&] {
      check_effect_name(name, added);
      if (!effect) throw InputError("the effect '{}' has no function", name);
    });
    state.end_worker();
    added.push_back(state.blocks->effect_of(name, std::move(effect)));
  });
}

Results Simulation::realisation(int64_t number) {
  State& state = *state_;
  Results results;
  state.call([&] {
    check_realisation(state.host.comm(), number);
    state.in_a_row = std::exchange(state.latest, number) + 1 == number ? state.in_a_row + 1 : 0;
    if (!state.ready.contains(number)) {
      state.ready.clear();
      if (!state.scan) state.build_scan();
      if (!state.worker) {
        state.worker.emplace(state.settings, *state.observation, *state.scan, state.options,
                             std::bind_front(&State::keep, &state), false);
      }
      state.worker->work(state.batch_from(number));
    }
    results = state.gather(number, std::move(state.ready.extract(number).mapped()));
  });
  return results;
}

void Simulation::start_streams(int64_t realisation) {
  State& state = *state_;
  state.call([&] {
    const Comm comm = state.host.comm();
    const Settings& settings = state.settings;
    check_realisation(comm, realisation);
    if (settings.mc.skies) {
      state.end_worker();
      state.observation->show(comm, sky_of_realisation(load_sky(comm, settings), settings, realisation));
    }
    state.recorder = std::make_unique<State::Recorder>(mission_of(settings));
    state.recorder->realisation = realisation;
    state.recorder->simulator.emplace(comm, state.recorder->mission, *state.observation).start(realisation);
  });
}

std::optional<Block> Simulation::next_block() {
  State& state = *state_;
  std::optional<Block> block;
  Host::call_alone([&] {
    if (!state.recorder) throw InputError("no streams have been started since the last collective call");
    auto& [mission, simulator, realisation, next] = *state.recorder;
    if (next == simulator->timeline().segments.size()) return;
    const std::size_t segment = next++;
    block = state.blocks->make(realisation, segment,
                               std::get<SegmentValues<float>>(simulator->values(segment)).first);
  });
  return block;
}

Overrides Simulation::settings() const {
  Overrides values;
  for (const ResolvedKey& each : resolved_keys(state_->settings)) values[each.key] = each.value;
  return values;
}

std::vector<std::string> Simulation::detector_names() const {
  std::vector<std::string> names(state_->settings.detectors.size());
  std::ranges::transform(state_->settings.detectors, names.begin(), &Detector::name);
  return names;
}

}  // namespace ringscan
