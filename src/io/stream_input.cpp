#include "io/stream_input.hpp"

#include <algorithm>
#include <set>

#include "core/log.hpp"
#include "core/timer.hpp"
#include "io/settings_reader.hpp"
#include "io/streams/conventions.hpp"
#include "io/streams/ring_file.hpp"
#include "io/streams/scan_file.hpp"

namespace ringscan {
namespace {

using streams::FileSummary;
using streams::Layout;

/// Says how the first file was understood, and above all what it does not state.
void log_reading(const std::vector<FileSummary>& files, const Settings& settings) {
  const FileSummary& first = files.front();
  const bool rings = first.layout == Layout::rings;
  log_line(fmt::format("reading {} file{} of {}, with {} pointing{} and values in {:g} {}{}", files.size(),
                       files.size() == 1 ? "" : "s",
                       rings                           ? "rings"
                       : first.layout == Layout::toast ? "TOAST"
                                                       : "litebird_sim",
                       name_of(first.grid.frame),
                       rings || settings.input.frame ? "" : " (assumed; input.frame changes it)",
                       first.unit.kelvin, name_of(first.unit.scale),
                       first.has_sigma ? "" : "; no noise level is given, so samples weigh the same"));
  if (settings.map.polarised && std::ranges::any_of(files, &FileSummary::plate_in_doubt)) {
    log_warning(
        "each file is taken to be a whole observation, at whose start the half-wave plate starts; if "
        "litebird_sim ran with n_blocks_time > 1, save with write_full_pointings=True instead");
  }
}

/// Makes the settings' detectors the files' usable ones, in the order in which their names appear, and
/// [noise] their spectrum where they all have the same.
void adopt_detectors(const std::vector<FileSummary>& files, Settings& settings) {
  std::vector<Detector> detectors;
  std::set<std::string> seen;
  bool alike = true;
  for (const FileSummary& file : files) {
    for (const int64_t row : streams::usable_rows(file)) {
      const NoiseSpectrum noise = streams::noise_of(file, row, settings);
      // The rows of the first file of rings are its detectors, whatever their names.
      if (seen.insert(file.names[row]).second || (file.layout == Layout::rings && &file == &files.front())) {
        detectors.push_back(
            {file.names[row], file.id_of(row), settings.beam, settings.noise.net_uk_sqrt_s, noise});
      }
      alike = alike && noise == detectors.front().noise;
    }
  }
  if (alike) settings.noise.spectrum = detectors.front().noise;
  settings.detectors = std::move(detectors);
}

void warn_of_unused_keys(const std::vector<FileSummary>& files, const Settings& settings) {
  InputFacts facts{.rings = files.front().layout == Layout::rings, .has_spectra = true};
  for (const FileSummary& file : files) {
    const bool converts_dipole =
        settings.destripe.subtract != Subtracted::none && file.unit.scale != TemperatureScale::cmb;
    facts.converts_units |= file.unit.scale != settings.output.units || converts_dipole;
    facts.has_spectra &= std::ranges::all_of(
        streams::usable_rows(file), [&](int64_t row) { return file.detectors[row].noise.has_value(); });
  }
  for (const std::string& warning : unused_key_warnings(Command::destripe, settings, facts))
    log_warning(warning);
}

/// The files in order of time, with what they decide put into `settings`.
std::vector<FileSummary> survey_files(const Comm& comm, Settings& settings, const streams::SizeLimit& limit) {
  std::vector<FileSummary> files = streams::summarise_files(comm, settings, limit);
  comm.together([&] {
    streams::adopt_conventions(files, settings);
    log_reading(files, settings);
    std::ranges::stable_sort(files, {}, &FileSummary::start_s);
    adopt_detectors(files, settings);
    const auto twin = std::ranges::adjacent_find(files, [](const FileSummary& a, const FileSummary& b) {
      return a.layout != Layout::rings && a.start_s == b.start_s && a.samples == b.samples &&
             a.names == b.names;
    });
    if (twin != files.end()) {
      log_warning(fmt::format("{} and {} hold the same detectors at the same times, and both are mapped",
                              twin->path, std::next(twin)->path));
    }
  });
  warn_of_unused_keys(files, settings);
  return files;
}

ObservedStreams read_share(const Comm& comm, streams::Share share, const std::vector<FileSummary>& files,
                           const streams::SizeLimit& limit, Settings& settings) {
  ObservedStreams observed;
  observed.samples.grid = settings.map.grid;
  observed.samples.crossing_grid = settings.crossing_grid();
  observed.samples.polarised = settings.map.polarised;
  observed.sigma_known = files.front().has_sigma;
  for (const Detector& detector : settings.detectors) observed.detector_names.push_back(detector.name);
  if (files.front().layout == Layout::rings) {
    streams::read_rings(comm, share, files, limit, settings, observed);
  } else {
    streams::read_scans(comm, share, files, limit, settings, observed);
  }
  return observed;
}

}  // namespace

ObservedStreams read_streams(const Comm& comm, Settings& settings) {
  const StageTimer timer("read");
  const streams::SizeLimit limit(comm, settings, comm.size());
  const std::vector<FileSummary> files = survey_files(comm, settings, limit);
  ObservedStreams observed = read_share(comm, {comm.rank(), comm.size()}, files, limit, settings);
  if (!comm.any(std::ranges::any_of(observed.samples.pixel, [](int32_t pixel) { return pixel >= 0; }))) {
    throw CollectiveError(InputError("{}: every sample in input.streams is flagged", files.front().path));
  }
  return observed;
}

StreamsProbe probe_streams(const Comm& comm, Settings& settings, int ranks) {
  constexpr int64_t kProbedSamples = 1 << 22;
  const streams::SizeLimit limit(comm, settings, ranks);
  const std::vector<FileSummary> files = survey_files(comm, settings, limit);
  const int64_t samples = streams::usable_samples(files);
  int64_t parts = std::max<int64_t>(ranks, samples / kProbedSamples);
  // A rank may well get nothing, and a probe must not.
  while (true) {
    ObservedStreams part = read_share(comm, {0, parts}, files, limit, settings);
    if (!part.samples.pixel.empty()) return {std::ssize(files), samples, std::move(part)};
    parts = (parts + 1) / 2;
  }
}

}  // namespace ringscan
