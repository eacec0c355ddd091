#include "run/campaign/job.hpp"

#include "base/version.hpp"
#include "io/output/descriptions.hpp"
#include "io/output/folder_moves.hpp"
#include "run/settings/reader.hpp"
#include "run/settings/sky_defaults.hpp"
#include "simulate/dipole_subtraction.hpp"

namespace ringscan {

InputCopies take_inputs(const Comm& comm, const Settings& settings, InputCopies::Streams streams) {
  InputCopies inputs;
  comm.on_root([&] { inputs.take(settings_text(settings), streams); });
  return inputs;
}

Recipe make_recipe(const Comm& comm, const InputCopies& inputs, const std::string& settings_text,
                   const OutputFolder& folder) {
  Recipe recipe;
  comm.on_root([&] { recipe = inputs.recipe(settings_text, folder.path()); });
  comm.broadcast(recipe.settings);
  return recipe;
}

void stage_recipe(const Comm& comm, OutputFolder& folder, const Recipe& recipe) {
  comm.on_root([&] {
    for (const auto& [name, bytes] : recipe.files) write_whole_file(folder.stage(name), bytes);
  });
  folder.stage_text("settings.ini", recipe.settings);
}

namespace {

void keep_fixed_sky(MappedScan& scan, const Observation& observation, SkyMap sky) {
  scan.show_sky(std::move(sky));
  scan.white_level = observation.mission().mean_raw_sigma() > 0 ? 1 : 0;
}

}  // namespace

FileHeader make_header(const Settings& settings, const Recipe& recipe) {
  const bool knows_frequency = !settings.reads_streams() || settings.input.states_frequency;
  const bool is_antenna = settings.output.units == TemperatureScale::rayleigh_jeans;
  return {settings.map.grid,
          settings.output.units,
          recipe.settings,
          settings.reads_streams() ? settings.input.resolution : simulated_resolution(settings),
          is_antenna && knows_frequency ? settings.radiometer.frequency_ghz : 0,
          settings.output.note};
}

void show_fixed_sky(MappedScan& scan, Observation& observation, Subtracted subtracted) {
  DipoleSubtraction fixed_sky(observation, subtracted);
  keep_fixed_sky(scan, observation, scan.map_maker.average(fixed_sky));
}

void bin_with_fixed_sky(MappedScan& scan, Observation& observation, Subtracted subtracted,
                        SampleSource& streams, Destriping& work) {
  if (scan.map_maker.layout() != CrossingLayout::streamed) {
    show_fixed_sky(scan, observation, subtracted);
    return scan.map_maker.bin(streams, 2, work);
  }
  DipoleSubtraction fixed_sky(observation, subtracted);
  Destriping sky;
  scan.map_maker.bin(std::array{Feed{streams, 2, work}, Feed{fixed_sky, 1, sky, true}});
  keep_fixed_sky(scan, observation, std::move(sky.total));
}

void require_unchanged(const Comm& comm, const InputCopies& inputs, const Settings& settings) {
  comm.on_root([&] { inputs.require_unchanged(settings_text(settings)); });
}

void require_free_folder(const OutputFolder& folder, const Settings& settings) {
  if (!settings.output.overwrite) folder.require_no_results();
}

void publish_results(const Comm& comm, OutputFolder& folder, const Recipe& recipe, const MapMaker* map_maker,
                     Summary& summary, const std::vector<std::string>& kept) {
  summary.set("version", program_version());
  summary.set_count("format_version", kFormatVersion);
  describe_costs(comm, map_maker, summary);
  stage_recipe(comm, folder, recipe);
  folder.stage_text("summary.json", summary.json());
  folder.publish(kept);
}

}  // namespace ringscan
