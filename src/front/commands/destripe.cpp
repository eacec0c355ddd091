#include "front/commands/commands.hpp"
#include "front/commands/file_splits.hpp"
#include "front/commands/input_files.hpp"
#include "front/commands/products.hpp"
#include "io/output/screen.hpp"
#include "run/settings/reader.hpp"

namespace ringscan {

void destripe_command(const Comm& comm, const Settings& given) {
  using Stream = FileSource::Stream;
  // 1. Claim the folder.
  const InputCopies inputs = take_inputs(comm, given, InputCopies::Streams::read);
  OutputFolder folder(comm, given.output.dir);
  require_free_folder(folder, given);

  // 2. Let the files decide what the settings leave open.
  InputFiles input(comm, given);
  const MapMakerOptions& options = input.options;
  Settings& settings = input.settings;
  settings.destripe.subtract = input.request.calibration.subtracted = input.survey.subtracted;
  FileSource* const files = input.source.get();
  const std::vector<int32_t> surveys = settle_file_splits(comm, *files, settings.map);
  const std::vector<NoiseEstimate> noise = input.weigh(comm);

  // 3. Read and destripe them.
  MappedScan scan(comm, *files, options);
  scan.white_level = input.survey.sigma_known || !noise.empty() ? 1 : std::nan("");
  scan.calibrate_with(options, input.request.calibration, *files);
  require_unchanged(comm, inputs, settings);
  Destriping work;
  scan.map_maker.bin(*files, 1, work);
  const Calibration calibration = scan.destripe(work, [&]() -> SampleSource& { return *files; });
  if (input.survey.simulated) {
    const Replay sky = [&]() -> SampleSource& { return files->showing(Stream::sky); };
    const Replay white = [&]() -> SampleSource& { return files->showing(Stream::white); };
    scan.show_sky(scan.average(sky()));
    work.white = scan.average(white());
    scan.calibrate_truth(work, sky, white);
  }

  // 4. Judge the maps, make the null tests, and publish. The streams in the folder may be the very input.
  const Recipe recipe = make_recipe(comm, inputs, destriping_settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);
  Summary summary = input.start_summary("destripe");
  Products products{settings, folder, header, scan, summary};
  products.add_noise(noise);
  products.add_calibration(calibration);
  products.add_null_tests(
      options, {surveys, [&](int /*spins*/) -> SampleSource& { return files->showing(Stream::total); }});
  products.add_maps(work, files->layout());
  publish_results(comm, folder, recipe, &scan.map_maker, summary, {"streams.h5"});
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

}  // namespace ringscan
