#pragma once

#include "io/input_copies.hpp"
#include "io/map_files.hpp"
#include "io/output_folder.hpp"
#include "pipeline/mapped_scan.hpp"

// The files of one realisation, and the close of every job. All of it is collective.
namespace ringscan {

/// Rank 0 holds the copies. A command takes them before anything else.
InputCopies take_inputs(const Comm& comm, const Settings& settings,
                        InputCopies::Streams streams = InputCopies::Streams::unused);
/// All ranks get the text, and rank 0 the files.
Recipe make_recipe(const Comm& comm, const InputCopies& inputs, const std::string& settings_text,
                   const OutputFolder& folder);
void stage_recipe(const Comm& comm, OutputFolder& folder, const Recipe& recipe);

inline FileHeader make_header(const Settings& settings, const Recipe& recipe) {
  return {settings.map.grid, settings.output.units, recipe.settings};
}

/// Where a rank's segments lie in a scan of rings, in the order (ring, detector). All zero for a
/// continuous scan.
struct RingLayout {
  int64_t detectors = 0;
  int64_t rings = 0;
  Slab mine;
};

/// One realisation's maps. The white map and the sky are empty unless `simulated`.
struct Realisation {
  const MappedScan& scan;
  const Destriping& work;

  bool simulated = true;
};

void write_maps_file(const std::filesystem::path& path, const FileHeader& header, const Realisation& maps,
                     const RingLayout& layout, bool spectra);

/// Stages maps.h5 and, on HEALPix, the FITS files. Adds the estimators and the solver's figures.
void stage_realisation(OutputFolder& folder, const FileHeader& header, const Realisation& maps,
                       const RingLayout& layout, bool spectra, Summary& summary);

/// Refuses a folder with results in it, unless `output.overwrite` is set.
void require_free_folder(const OutputFolder& folder, const Settings& settings);

/// Adds what the job cost, and publishes the staged files with the recipe and summary.json. `map_maker`
/// may be null.
void publish_results(const Comm& comm, OutputFolder& folder, const Recipe& recipe, const MapMaker* map_maker,
                     Summary& summary, const std::vector<std::string>& kept = {});

}  // namespace ringscan
