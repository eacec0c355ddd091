#include "io/migrate/stored_streams.hpp"

#include "io/text/words.hpp"

namespace ringscan {
namespace {

std::string settings_in(const Hdf5Reader& file) {
  return file.has_attribute("settings") ? file.text("settings") : "";
}

// The files of release 1.0 lack such attributes, so a line of their settings must tell.
bool was_simulated_with(const Hdf5Reader& file, const std::string& attribute, std::string_view setting) {
  if (file.has_attribute(attribute)) return file.integer(attribute) != 0;
  return settings_in(file).find(setting) != std::string::npos;
}

std::optional<double> stored_number(const std::string& settings, const std::string& key) {
  const std::string start = "\n" + key + " = ";
  const auto at = settings.find(start);
  if (at == std::string::npos) return std::nullopt;
  const auto begin = at + start.size();
  return parse_number(std::string_view(settings).substr(begin, settings.find_first_of(" \n", begin) - begin));
}

}  // namespace

bool states_orbital_dipole(const Hdf5Reader& file) {
  return was_simulated_with(file, "orbital_dipole", "\ndipole = true");
}

bool states_noise_factors(const Hdf5Reader& file) {
  return was_simulated_with(file, "noise_factors", "[flags]\ntable = ");
}

// The release that gave each detector its own dipole was also the first to write their frequencies.
bool has_dipole_of_each_band(const Hdf5Reader& file) {
  return file.has("detectors/frequency_ghz");
}

std::optional<double> stored_ring_step_arcmin(const Hdf5Reader& file, int64_t rings) {
  const std::string settings = settings_in(file);
  const bool follows_law = settings.find("\nlaw = table") == std::string::npos;
  if (!follows_law || stored_number(settings, "rings") != static_cast<double>(rings)) return std::nullopt;
  return stored_number(settings, "step_arcmin");
}

}  // namespace ringscan
