#pragma once

#include "analyse/mapped_scan.hpp"
#include "io/output/map_files.hpp"
#include "io/output/output_folder.hpp"
#include "io/text/summary.hpp"
#include "run/settings/input_copies.hpp"
#include "run/settings/settings.hpp"
#include "simulate/observation.hpp"

// The opening and the close of every job. All of it is collective.
namespace ringscan {

/// Rank 0 holds the copies. A command takes them before anything else.
InputCopies take_inputs(const Comm& comm, const Settings& settings,
                        InputCopies::Streams streams = InputCopies::Streams::unused);
/// For after the job has read its input files.
void require_unchanged(const Comm& comm, const InputCopies& inputs, const Settings& settings);

/// Gives the scan the fixed sky of its observation.
void show_fixed_sky(MappedScan& scan, Observation& observation, Subtracted subtracted);
/// The same, and bins T and W of `streams` into `work`, in one pass where that pays.
void bin_with_fixed_sky(MappedScan& scan, Observation& observation, Subtracted subtracted,
                        SampleSource& streams, Destriping& work);

/// Refuses a folder with results in it, unless `output.overwrite` is set.
void require_free_folder(const OutputFolder& folder, const Settings& settings);

/// All ranks get the text, and rank 0 the files.
Recipe make_recipe(const Comm& comm, const InputCopies& inputs, const std::string& settings_text,
                   const OutputFolder& folder);
void stage_recipe(const Comm& comm, OutputFolder& folder, const Recipe& recipe);

FileHeader make_header(const Settings& settings, const Recipe& recipe);

/// Adds what the job cost, and publishes the staged files with the recipe and summary.json. `map_maker`
/// may be null.
void publish_results(const Comm& comm, OutputFolder& folder, const Recipe& recipe, const MapMaker* map_maker,
                     Summary& summary, const std::vector<std::string>& kept = {});

}  // namespace ringscan
