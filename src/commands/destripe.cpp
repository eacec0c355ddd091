#include "commands/commands.hpp"
#include "commands/products.hpp"
#include "input/streams/file_source.hpp"
#include "output/screen.hpp"
#include "planning/budget.hpp"
#include "settings/options.hpp"
#include "settings/reader.hpp"

namespace ringscan {
namespace {

void settle_splits_of(const Comm& comm, const FileSource& source, Settings::Map& map) {
  const std::vector<Segment>& segments = source.timeline().segments;
  const int64_t pieces =
      comm.max(segments.empty() ? 0 : std::ranges::max(segments, {}, &Segment::index).index + 1);
  comm.together([&] { settle_splits(map, {false, 2, pieces, source.layout().detectors}); });
}

Summary start_summary(const StreamsSurvey& survey) {
  Summary summary;
  summary.set("command", "destripe");
  summary.set("units", std::string(name_of(survey.units)));
  summary.set_count("detectors", std::ssize(survey.detectors));
  if (survey.rings > 0) {
    summary.set_count("rings", survey.rings);
    summary.set_count("samples_per_ring", survey.samples_per_ring);
  }
  return summary;
}

}  // namespace

void destripe_command(const Comm& comm, const Settings& given) {
  using Stream = FileSource::Stream;
  // 1. Claim the folder.
  const InputCopies inputs = take_inputs(comm, given, InputCopies::Streams::read);
  OutputFolder folder(comm, given.output.dir);
  require_free_folder(folder, given);
  MapMakerOptions options = map_maker_options(comm, given, given.solver);

  // 2. Let the files decide what the settings leave open.
  const StreamsRequest request = streams_request(comm, given, comm.size());
  const StreamsSurvey survey = survey_streams(comm, request);
  Settings settings = with_survey(given, survey);
  options.solver = settle_solver_for_files(comm, settings, request, survey);
  const Share share{comm.rank(), comm.size(), options.solver.layout != CrossingLayout::streamed};
  std::unique_ptr<FileSource> files;
  comm.together([&] { files = open_streams(request, survey, share); });
  settle_splits_of(comm, *files, settings.map);

  // 3. Read and destripe them.
  MappedScan scan(comm, *files, options);
  scan.white_level = survey.sigma_known ? 1 : std::nan("");
  scan.calibrate_with(options, request.calibration, *files);
  require_unchanged(comm, inputs, settings);
  Destriping work;
  scan.map_maker.bin(*files, 1, work);
  const Calibration calibration = scan.destripe(work, [&]() -> SampleSource& { return *files; });
  if (survey.simulated) {
    scan.show_sky(scan.map_maker.average(files->showing(Stream::sky)));
    work.white = scan.map_maker.average(files->showing(Stream::white));
  }

  // 4. Judge the maps, make the null tests, and publish. The streams in the folder may be the very input.
  const Recipe recipe = make_recipe(comm, inputs, destriping_settings_text(settings), folder);
  const FileHeader header = make_header(settings, recipe);
  Summary summary = start_summary(survey);
  const Products products{settings, folder, header, scan, summary};
  products.add_maps(work, files->layout(), products.add_calibration(calibration));
  products.add_null_tests(
      options, {{}, [&](int /*spins*/) -> SampleSource& { return files->showing(Stream::total); }});
  publish_results(comm, folder, recipe, &scan.map_maker, summary, {"streams.h5"});
  comm.on_root([&] { print_result(summary_table(summary, folder.path())); });
}

}  // namespace ringscan
