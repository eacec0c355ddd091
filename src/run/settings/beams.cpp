#include "run/settings/beams.hpp"

#include "base/log.hpp"
#include "io/maps/beam_reader.hpp"
#include "io/text/text_file.hpp"
#include "io/text/words.hpp"
#include "run/settings/field.hpp"

namespace ringscan {
namespace {

// A table that is kept with results lies apart from the files that it names. Their copies are listed in its
// order, and may have a number before their names.
void locate_beam_files(Settings& settings) {
  namespace fs = std::filesystem;
  std::vector<std::string> listed = std::exchange(settings.instrument.beam_files, {});
  std::map<std::string, std::string> places;
  for (Detector& detector : settings.detectors) {
    std::string& file = detector.beam.file;
    if (file.empty() || file == settings.beam.file) continue;
    if (!places.contains(file)) {
      const std::string name = fs::path(file).filename();
      auto copy = std::ranges::find(
          listed, name, [](const std::string& each) { return fs::path(each).filename().string(); });
      if (copy == listed.end())
        copy = std::ranges::find_if(listed, [&](const std::string& each) { return each.ends_with(name); });
      places[file] = settings.instrument.beam_files.emplace_back(
          copy != listed.end() ? *copy
                               : absolute_path(file, fs::path(settings.instrument.detectors).parent_path()));
      if (copy != listed.end()) listed.erase(copy);
    }
    file = places.at(file);
  }
  if (!listed.empty() && !settings.instrument.detectors.empty())
    log_warning(fmt::format("instrument.beam_files: no selected detector uses {}", join(listed)));
}

// A file that is turned by hand must still have its polariser where the map-maker takes it to be.
void require_aligned_polariser(const Beam& beam) {
  constexpr double kLikelyErrorDeg = 5;
  const double miss_deg = std::remainder(
      beam.true_orientation_deg() + beam.harmonics->polariser_deg - beam.polarisation_deg, 180);
  if (std::abs(miss_deg) < kLikelyErrorDeg) return;
  throw InputError(
      "at its orientation_deg, the polariser in {} lies {:.1f} degrees from its polarisation_deg; an "
      "orientation_deg of {:.1f}, or none, would align them",
      beam.file, miss_deg, beam.true_orientation_deg() - miss_deg);
}

}  // namespace

void load_beams(Settings& settings) {
  locate_beam_files(settings);
  std::map<std::string, BeamFile> files;
  for (Detector& detector : settings.detectors) {
    Beam& beam = detector.beam;
    if (beam.file.empty()) continue;
    try {
      BeamFile& file = files.try_emplace(beam.file, beam.file).first->second;
      beam.harmonics = file.beam_of(detector, detector.frequency_ghz, settings.sees_polarisation());
      if (beam.harmonics->polarised && settings.sees_polarisation()) require_aligned_polariser(beam);
    } catch (const InputError& error) {
      throw InputError("the beam of {}: {}", shown(detector.name), error.what());
    }
  }
}

}  // namespace ringscan
