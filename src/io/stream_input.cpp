#include "io/stream_input.hpp"

#include <algorithm>
#include <map>

#include "core/log.hpp"
#include "core/timer.hpp"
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

/// Makes the settings' detectors the files', and [noise] their spectrum where they all have the same.
void adopt_detectors(const std::vector<FileSummary>& files, const std::vector<std::string>& names,
                     Settings& settings) {
  std::map<std::string, NoiseSpectrum> spectra;
  const NoiseSpectrum first = streams::noise_of(files.front(), 0, settings);
  bool alike = true;
  for (const FileSummary& file : files) {
    for (std::size_t row = 0; row < file.names.size(); ++row) {
      const NoiseSpectrum noise = streams::noise_of(file, row, settings);
      spectra.emplace(file.names[row], noise);
      alike = alike && noise == first;
    }
  }
  if (alike) settings.noise.spectrum = first;
  settings.detectors.clear();
  for (const std::string& name : names) {
    settings.detectors.push_back({name, static_cast<std::uint32_t>(settings.detectors.size()), settings.beam,
                                  settings.noise.net_uk_sqrt_s, spectra.at(name)});
  }
}

}  // namespace

ObservedStreams read_streams(const Comm& comm, Settings& settings) {
  const StageTimer timer("read");
  const streams::SizeLimit limit(comm, settings);
  std::vector<FileSummary> files = streams::summarise_files(comm, settings, limit);
  comm.together([&] { streams::adopt_conventions(files, settings); });
  log_reading(files, settings);

  ObservedStreams observed;
  observed.samples.grid = settings.map.grid;
  observed.samples.crossing_grid = settings.crossing_grid();
  observed.samples.polarised = settings.map.polarised;
  observed.sigma_known = files.front().has_sigma;
  if (files.front().layout == Layout::rings) {
    streams::read_rings(comm, files, limit, settings, observed);
  } else {
    streams::read_scans(comm, files, limit, settings, observed);
  }
  if (!comm.any(std::ranges::any_of(observed.samples.pixel, [](int32_t pixel) { return pixel >= 0; }))) {
    throw CollectiveError(InputError("{}: every sample in input.streams is flagged", files.front().path));
  }
  adopt_detectors(files, observed.detector_names, settings);
  return observed;
}

}  // namespace ringscan
